import numpy as np
import pytest

from crs_service.errors import InputError
from crs_service.readers.guesses import read_guesses

RUNS = "45,a,1000\n45,a,1400\n45,b,2000\n45,b,2600\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "guesses.csv").write_text(text, encoding="utf-8")
        return read_guesses(tmp_path / "guesses.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "age,treatment,mean,variance\n45,a,1200,80000\n45,b,2300,180000",
        "age,Arm,Mean,SE,n\n45,a,1200,200,2\n45,b,2300,300,2",
        'age,strategy,mean,var,Weights\n45,a,"£1,200",80000,100%\n〃,b,"£2,300",180000,100%\nTotal',
        "age,treatment,value\n" + RUNS,
        "rep,age,treatment,value\n1,45,a,1000\n2,45,a,1400\n1,45,b,2000\n2,45,b,2600",
        "age,seed,value_a,value_b\n45,1,1000,2000\n45,2,1400,2600\n45,1,1000,2000",
    ],
    ids=range(6),
)
def test_every_form_gives_the_same_guesses(read, text):
    guesses = read(text)
    assert (guesses.contexts, guesses.treatments) == ([{"age": 45}], ["a", "b"])
    np.testing.assert_allclose([guesses.means, guesses.variances], [[[1200, 2300]], [[8e4, 18e4]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,treatment,value\n" + RUNS * 2, "pasted twice"),
        ("treatment,value,note\na,1,x\na,2,y\nb,3,z", "'note' are read as context variables"),
        ("age,a,b\n45,1,2", "such as 'value_statin'"),
        (",mean,sd\na,1,2\nb,3,4", "first column, with names such as 'a', has no heading"),
        ("treatment,mean,se\na,1,2\nb,3,4", "'standard_error' with 'count'"),
    ],
)
def test_a_refusal_names_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_exported_pair_with_too_few_runs_takes_pooled_figures(read, caplog):
    guesses = read(
        "x,treatment,is_best,count,mean,standard_error,pooled_mean\n"
        "0,a,True,4,1,0.5,1.1\n0,b,False,9,2,1,2.1\n1,a,True,0,,,3.1\n1,b,False,1,4,,4.1"
    )
    assert guesses.means.tolist() == [[1, 2], [3.1, 4]]
    assert guesses.variances.tolist() == [[1, 9], [1, 9]]
    assert "2 of 4 pairs have fewer than two runs" in caplog.text
