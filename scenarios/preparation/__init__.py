"""From a whole study to assessments that are ready to fit."""
