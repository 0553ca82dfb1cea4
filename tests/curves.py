"""Invented curves in NRML, and a small portfolio for the earthquake of `site_jobs`."""

import numpy as np

from tests.site_jobs import MOTION, REQUEST

NRML = '<?xml version="1.0"?>\n<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">\n{}\n</nrml>\n'
LEVELS = {"brick": [0.02, 0.1, 0.3, 1.0], "frame": [0.01, 0.05, 0.2, 0.6]}
MEANS = {"brick": [0.01, 0.1, 0.4, 0.9], "frame": [0.002, 0.05, 0.2, 0.6]}
MEASURES = {"brick": "PGA", "frame": "SA(1.0)"}
MAPPING = b"taxonomy,risk_id,weight\nmixed,brick,0.25\nmixed,frame,0.75\n"
JOB = REQUEST | {"ground_motion": MOTION, "thresholds": [], "realizations": 20}


def words(numbers):
    return " ".join(map(str, numbers))


def function(name, imt, levels, means, covs, dist="LN"):
    return (
        f'<vulnerabilityFunction id="{name}" dist="{dist}">\n<imls imt="{imt}">{words(levels)}'
        f"</imls>\n<meanLRs>{words(means)}</meanLRs>\n<covLRs>{words(covs)}</covLRs>\n"
        "</vulnerabilityFunction>\n"
    )


def model(functions, category="structural"):
    head = f'<vulnerabilityModel id="invented" assetCategory="buildings" lossCategory="{category}">'
    body = f"{head}\n<description>Invented</description>\n{functions}</vulnerabilityModel>"
    return NRML.format(body).encode()


def vulnerability(category="structural", names=("brick", "frame"), share=1):
    """Brick is lognormal, and frame is beta. `share` multiplies the means."""
    kinds, covs = {"brick": "LN", "frame": "BT"}, [0.8, 0.6, 0.4, 0.1]
    means = {name: share * np.array(MEANS[name]) for name in names}
    functions = (function(n, MEASURES[n], LEVELS[n], means[n], covs, kinds[n]) for n in names)
    return model("".join(functions), category)


FRAGILITY = NRML.format("""<fragilityModel id="x" assetCategory="a" lossCategory="structural">
<description>Invented</description>
<limitStates>slight collapse</limitStates>
<fragilityFunction id="brick" format="continuous" shape="logncdf">
<imls imt="PGA" noDamageLimit="0.03" minIML="0.01" maxIML="2"/>
<params ls="slight" mean="0.1" stddev="0.05"/>
<params ls="collapse" mean="0.4" stddev="0.2"/>
</fragilityFunction>
<fragilityFunction id="frame" format="discrete">
<imls imt="SA(1.0)" noDamageLimit="0.01">0.05 0.2 0.6</imls>
<poes ls="slight">0.2 0.7 1</poes>
<poes ls="collapse">0 0.1 0.5</poes>
</fragilityFunction>
</fragilityModel>""").encode()


def exposure(count=12, *more):
    """The taxonomies take turns, and `more` are further rows."""
    places = np.random.default_rng(2).uniform((-117.9, 35.4), (-117.3, 36.1), (count, 2)).round(4)
    rows = [
        f"a{k},{x},{y},{('brick', 'frame', 'mixed')[k % 3]},{k + 1},{1000 * (k + 1)},{300 * k}"
        for k, (x, y) in enumerate(places)
    ]
    return "\n".join(["id,lon,lat,taxonomy,number,structural,contents", *rows, *more]).encode()


def files(**others):
    given = {"sites": exposure(), "vulnerability": vulnerability(), "taxonomy_mapping": MAPPING}
    return {role: data for role, data in (given | others).items() if data is not None}
