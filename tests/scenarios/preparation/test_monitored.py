"""Which of the truth's series continues each of an estimator's."""

from helpers import copied, edit_table, sam

from shoal.scenarios.preparation.monitored import LACKING, Monitored
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.schema.evaluation import Evaluation


def test_an_index_of_other_ages_goes_on_only_if_it_has_the_same_values(tmp_path):
    table = Evaluation(years=3, first_tac=1)
    edit_table(copied("mackerel-sim", tmp_path) / "indices.csv", lambda values: values * 1.01)
    fewer = {"indices": {"acoustic_survey": {"ages": [1, 5]}}}
    truth, same, other = (
        Monitored(prepare(study).assessments[0], table)
        for study in (sam(), sam(**fewer), sam(tmp_path, **fewer))
    )
    (row,) = truth.indices["acoustic_survey"]
    assert same.sources(truth)[row] == row
    assert [i for i, source in enumerate(other.sources(truth)) if source == LACKING] == [row]
