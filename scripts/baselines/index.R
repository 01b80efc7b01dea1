# Fits the two parts of a delta GLM to a logbook, and prints the seconds and each part's AIC.
# Usage: Rscript index.R LOGBOOK.csv

rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
for (name in c("year", "month", "area", "vessel")) rows[[name]] <- factor(rows[[name]])
terms <- ~ year + month + area + vessel + sst + I(sst^2)

seconds <- system.time({
  presence <- glm(update(terms, catch_t > 0 ~ .), binomial, rows)
  positive <- lm(update(terms, log(catch_t / hauls) ~ .), rows[rows$catch_t > 0, ])
})[["elapsed"]]
cat(sprintf("%.6f", c(seconds, AIC(positive), AIC(presence))), "\n")
