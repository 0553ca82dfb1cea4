import gzip
import io

import numpy as np
import openpyxl
import pytest

from cesim_core.errors import InputError
from cesim_core.formats.assets import AssetQuery
from cesim_core.formats.curves.fragility import read_fragility
from cesim_core.formats.curves.taxonomy_mapping import read_taxonomy_mapping
from cesim_core.formats.curves.vulnerability import read_vulnerability
from cesim_core.formats.sites import read_sites
from cesim_core.formats.table import ReadOptions
from cesim_core.mapping.inputs.curves import curves_of
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission
from tests.curves import FRAGILITY, MEANS, function, model, vulnerability

GOOD = {"name": "W1", "imt": "PGA", "levels": [0.1, 0.2], "means": [0.1, 0.5], "covs": [0.3, 0.2]}
DISCRETE = """<vulnerabilityFunction id="W1" dist="PM"><imls imt="MMI">6 8</imls>
<probabilities lr="0">0.9 0.2</probabilities><probabilities lr="0.5">0.1 {}</probabilities>
</vulnerabilityFunction>"""


def test_a_vulnerability_model_is_read_plain_or_compressed():
    for data in (vulnerability("contents"), gzip.compress(vulnerability("Contents"))):
        found = read_vulnerability(data)
        assert found.loss_type == "contents"
        assert {name: curve.means.tolist() for name, curve in found.curves.items()} == MEANS
        assert [curve.distribution for curve in found.curves.values()] == ["LN", "BT"]


def test_the_older_nrml_is_read_and_says_what_it_assumes():
    found = read_vulnerability(b"""<nrml><vulnerabilityModel>
    <discreteVulnerabilitySet lossCategory="economic_loss"><IML IMT="PGV">5 50</IML>
    <discreteVulnerability vulnerabilityFunctionID="A" probabilisticDistribution="LN">
    <lossRatio>0.1 0.3</lossRatio><coefficientsVariation>0 0.2</coefficientsVariation>
    </discreteVulnerability></discreteVulnerabilitySet></vulnerabilityModel></nrml>""")
    assert (found.curves["A"].imt, found.curves["A"].means.tolist()) == ("PGV", [0.1, 0.3])
    assert [notice.code for notice in found.notices] == ["loss_type_assumed"]
    found = read_fragility(b"""<nrml><fragilityModel format="continuous">
    <limitStates>a b</limitStates><ffs noDamageLimit="0.05"><taxonomy>A</taxonomy>
    <IML IMT="PGA" minIML="0" maxIML="2" imlUnit="g"/>
    <ffc ls="b"><params mean="0.6" stddev="0.2"/></ffc>
    <ffc ls="a"><params mean="0.3" stddev="0.1"/></ffc></ffs></fragilityModel></nrml>""")
    assert found.curves["A"].means.tolist() == [0.3, 0.6]
    assert found.curves["A"].no_damage_limit == 0.05


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ({"levels": [0.2, 0.1]}, "must rise"),
        ({"levels": [0.1], "means": [0.1], "covs": [0]}, "two levels"),
        ({"means": [0.1]}, "2 levels, but 1 in <meanLRs>"),
        ({"means": [10, 50]}, "from 0 to 1"),
        ({"means": ["0,1", "0,5"]}, "'0,1'"),
        ({"means": [0.1, "nan"]}, "'nan'"),
        ({"means": [0, 0.5]}, "mean of 0"),
        ({"covs": [0.1, -0.1]}, "-0.1"),
        ({"covs": [0.1, 1.1], "dist": "BT"}, "no beta"),
        ({"dist": "normal"}, "Use LN"),
        ({"imt": ""}, "no measure"),
        ({"imt": 'PGA" imlUnit="m/s2'}, "Give them in g"),
    ],
)
def test_a_malformed_vulnerability_curve_is_refused_by_its_id(fault, complaint):
    with pytest.raises(InputError, match=f"curve 'W1'.*{complaint}") as caught:
        read_vulnerability(model(function(**GOOD | {"name": "fine"}) + function(**GOOD | fault)))
    assert caught.value.field == "vulnerability"


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (model(2 * function(**GOOD)), "'W1' is given twice"),
        (model(DISCRETE.format(0.5)), "'W1' has probabilities that sum to 0.7 at 8"),
        (model(""), "no curves"),
        (vulnerability("occupants"), "'occupants'.*these types only"),
        (FRAGILITY, "has <fragilityModel>"),
        (b"id,iml,mean\n", "not XML"),
        (vulnerability()[:-40], "not valid XML"),
    ],
)
def test_a_bad_vulnerability_file_is_refused(data, complaint):
    with pytest.raises(InputError, match=complaint):
        read_vulnerability(data)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (b'stddev="0.2"', b'stddev="0"', "'brick' needs a mean and a stddev"),
        (b' maxIML="2"', b"", "'brick' needs one number as the maxIML"),
        (b'<poes ls="slight"', b'<poes ls="light"', "'frame' has <poes> for 'light'"),
        (b"0.7 1<", b"70 100<", "'frame'.*from 0 to 1"),
        (b"logncdf", b"normcdf", "'brick'.*logncdf"),
        (b"slight collapse", b"slight slight", "each once"),
    ],
)
def test_a_malformed_fragility_curve_is_refused_by_its_id(old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        read_fragility(FRAGILITY.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "taxonomy,conversion,weight\nA,x,0.25\nA,y,0.75\nB,x,1\n",
        "\ufeffMy mapping\r\nWeight;Taxonomy;Risk ID\r\n0,25;A;x\r\n;;\r\n75%;A;y\r\n1;B;x\r\n",
        'taxonomy,risk_id,weight,peril\n"A",x,.25,*\nA,y,.75,*\nB,x,,groundshaking\nB,z,1,landslide',
    ],
)
def test_a_mapping_is_read_as_people_save_it(text):
    assert read_taxonomy_mapping(text.encode()) == {"A": {"x": 0.25, "y": 0.75}, "B": {"x": 1}}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("taxonomy,risk_id,weight\nA,x,0.5\nA,y,0.4\n", "'A'.*sum to 0.9"),
        ("taxonomy,risk_id\nA,x\nA,y\n", "'A'.*sum to 2"),
        ("taxonomy,risk_id,weight\nA,x,half\n", "Row 2.*'half'"),
        ("taxonomy,risk_id,weight\nA,x,0,5\n", "Row 2.*more cells"),
        ("taxonomy,risk_id\nA,\n", "Row 2.*both"),
        ("loss_type,taxonomy,risk_id\ncontents,A,x\n", "one loss type"),
        ("taxonomy,curve\nA,x\n", "needs a header"),
    ],
)
def test_a_bad_mapping_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_taxonomy_mapping(text.encode())


def test_a_mapping_in_a_workbook_is_refused_as_one():
    openpyxl.Workbook().save(file := io.BytesIO())
    with pytest.raises(InputError, match="is a workbook"):
        read_taxonomy_mapping(file.getvalue())


def test_a_taxonomy_finds_its_curve_however_it_was_saved():
    names = [
        "5050.0",
        "Old\N{NO-BREAK SPACE}timber",
        "Adobe\N{COMBINING ACUTE ACCENT}",
        "old timber",
    ]
    sites = "lon,lat,structural,taxonomy\n" + "".join(f"10,45,1,{name}\n" for name in names)
    curve = '<vulnerabilityFunction id="%s" dist="LN"><imls imt="PGA">0.1 1</imls>'
    curve += "<meanLRs>0.1 0.5</meanLRs><covLRs>0 0</covLRs></vulnerabilityFunction>"
    files = {
        "vulnerability": f"<vulnerabilityModel>{curve % 5050}{curve % 'W'}</vulnerabilityModel>",
        "taxonomy_mapping": "taxonomy,risk_id\nOld timber,W\nAdobé,5050\n",
    }
    job = Submission.of(parse_request("{}"), [], {k: text.encode() for k, text in files.items()})
    found = curves_of(job, read_sites(sites.encode(), ReadOptions(), 9, assets=AssetQuery()))
    assert found.mixes == [{"5050": 1}, {"W": 1}, {"5050": 1}, {"old timber": 1}]


@pytest.mark.parametrize(("other", "is_mixed"), [("eur", False), ("", False), ("USD", True)])
def test_only_another_currency_is_a_mix_of_currencies(other, is_mixed):
    text = f"lon,lat,BuildingTIV,LocCurrency\n10,45,1,EUR\n10,46,2,{other}\n"
    codes = [notice.code for notice in read_sites(text.encode(), ReadOptions(), 9).notices]
    assert ("mixed_currencies" in codes) == is_mixed


def assets(text, column=None):
    return read_sites(text.encode(), ReadOptions(), 100, assets=AssetQuery(column)).assets


def test_an_oasis_exposure_gives_its_values_by_type_and_each_location_once():
    text = (
        "LocNumber,Longitude,Latitude,ConstructionCode,OccupancyCode,BuildingTIV,ContentsTIV,"
        "NumberOfBuildings\n1,10,45,5050,1050,100,20,0\n1,10,45,5050,1050,100,20,0\n"
        "2,10,46,5150,1100,300,,4\n"
    )
    found = assets(text)
    assert (found.taxonomies, found.codes.tolist()) == (["5050", "5150"], [0, 0, 1])
    np.testing.assert_equal(
        found.values, {"structural": [100, 0, 300], "contents": [20, 0, np.nan]}
    )
    assert found.buildings.tolist() == [1, 0, 4]
    assert assets(text, "OccupancyCode").taxonomies == ["1050", "1100"]


def test_an_nrml_exposure_keeps_its_buildings_and_totals_its_costs():
    found = assets("""<nrml><exposureModel><conversions><costTypes>
    <costType name="structural" type="per_asset"/></costTypes></conversions><assets>
    <asset id="a" taxonomy="W1" number="3"><location lon="10" lat="45"/>
    <costs><cost type="structural" value="50"/></costs></asset></assets></exposureModel></nrml>""")
    assert (found.taxonomies, found.buildings[0], found.values["structural"][0]) == (["W1"], 3, 150)
