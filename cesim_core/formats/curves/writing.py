"""Writes curves as NRML 0.5, which the readers beside this file and OpenQuake both take."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cesim_core.numerics.arrays import Floats
from cesim_core.shaking.fragility import Fragility, LognormalFragility
from cesim_core.shaking.vulnerability import LossCurve, Vulnerability


def nrml(model: Element) -> bytes:
    root = Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    root.append(model)
    indent(root)
    document: bytes = tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"


def vulnerability_nrml(loss_type: str, curves: Iterable[LossCurve]) -> bytes:
    model = _model("vulnerabilityModel", loss_type)
    for curve in curves:
        function = SubElement(model, "vulnerabilityFunction", id=curve.id)
        _numbers(function, "imls", curve.levels, imt=curve.imt)
        if isinstance(curve, Vulnerability):
            function.set("dist", curve.distribution)
            _numbers(function, "meanLRs", curve.means)
            _numbers(function, "covLRs", curve.covs)
        else:
            function.set("dist", "PM")
            for ratio, row in zip(curve.ratios, curve.probabilities, strict=True):
                _numbers(function, "probabilities", row, lr=str(ratio))
    return nrml(model)


def fragility_nrml(loss_type: str, states: Sequence[str], curves: Iterable[Fragility]) -> bytes:
    model = _model("fragilityModel", loss_type)
    SubElement(model, "limitStates").text = " ".join(states)
    for curve in curves:
        function = SubElement(model, "fragilityFunction", id=curve.id)
        about = {"imt": curve.imt, "noDamageLimit": str(curve.no_damage_limit)}
        if isinstance(curve, LognormalFragility):
            function.attrib |= {"format": "continuous", "shape": "logncdf"}
            least, most = map(str, curve.levels)
            SubElement(function, "imls", about, minIML=least, maxIML=most)
            for state, mean, deviation in zip(states, curve.means, curve.deviations, strict=True):
                SubElement(function, "params", ls=state, mean=str(mean), stddev=str(deviation))
        else:
            function.set("format", "discrete")
            _numbers(function, "imls", curve.levels, **about)
            for state, row in zip(states, curve.probabilities, strict=True):
                _numbers(function, "poes", row, ls=state)
    return nrml(model)


def _model(tag: str, loss_type: str) -> Element:
    model = Element(tag, id=loss_type, assetCategory="buildings", lossCategory=loss_type)
    SubElement(model, "description").text = "The curves in use, for the component of the shaking"
    return model


def _numbers(parent: Element, tag: str, numbers: Floats, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = " ".join(map(str, numbers.tolist()))
