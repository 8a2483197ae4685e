"""A verdict as JUnit XML, for a CI server."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from freshslot.testbed.live.verdict import Verdict


def junit_xml(verdict: Verdict, suite_name: str) -> bytes:
    """One test case for each check."""
    counts = {
        "tests": str(len(verdict.checks)),
        "failures": str(sum(not check.passed for check in verdict.checks)),
        "errors": "0",
        "skipped": str(sum(check.inconclusive for check in verdict.checks)),
        "time": f"{verdict.run.wall_seconds:.3f}",
    }
    root = Element("testsuites", counts)
    name = "".join(char if char.isprintable() else "?" for char in suite_name)
    suite = SubElement(root, "testsuite", counts, name=name)
    properties = SubElement(suite, "properties")
    SubElement(properties, "property", name="bench", value=verdict.bench)
    SubElement(properties, "property", name="slots", value=str(verdict.run.slots))
    for check in verdict.checks:
        case = SubElement(suite, "testcase", classname=check.subject, name=check.figure)
        if check.inconclusive:
            SubElement(case, "skipped", message=f"too short to tell; {check}")
        elif check.passed:
            SubElement(case, "system-out").text = str(check)
        else:
            SubElement(case, "failure", message=str(check))
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
