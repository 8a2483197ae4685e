import re
from collections import Counter
from itertools import product

import yaml

from deploy.grafana.build_dashboard import OUTPUT, dashboard_json
from tests.deploy.rig import DASHBOARD, DEPLOY, PANELS


def test_the_committed_file_is_what_the_generator_writes():
    assert OUTPUT.read_text() == dashboard_json(), "run python -m deploy.grafana.build_dashboard"


def test_all_of_it_uses_the_provisioned_data_source():
    provisioning = DEPLOY / "grafana" / "provisioning" / "datasources" / "freshslot.yml"
    (source,) = yaml.safe_load(provisioning.read_text())["datasources"]
    targets = [target for panel in PANELS.values() for target in panel["targets"]]
    variables = [each for each in DASHBOARD["templating"]["list"] if each["type"] == "query"]
    for user in (*PANELS.values(), *targets, *variables):
        assert user["datasource"] == {"type": source["type"], "uid": source["uid"]}
    (job,) = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())[
        "scrape_configs"
    ]
    assert source["jsonData"]["timeInterval"] == job["scrape_interval"]


def test_panels_are_distinct_and_fill_the_grid():
    panels = DASHBOARD["panels"]
    assert len({each["id"] for each in panels}) == len({each["title"] for each in panels})
    assert len({each["id"] for each in panels}) == len(panels)
    covered = Counter(
        square
        for at in (panel["gridPos"] for panel in panels)
        for square in product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    )
    assert covered == Counter(product(range(24), range(max(y for _, y in covered) + 1)))


def test_no_chart_skips_data_when_zoomed_out():
    for title, panel in PANELS.items():
        for target in panel["targets"]:
            spans = set(re.findall(r"\[(.*?)]( @)?", target["expr"]))
            allowed = {("$__rate_interval", ""), ("$__range", " @")}
            assert spans <= (allowed if target["range"] else {("$__range", "")}), title


def test_tables_fit_a_laptop_s_screen():
    tables = [panel for panel in PANELS.values() if panel["type"] == "table"]
    for table in tables:
        columns = 1 + len(table["targets"])
        assert columns * table["fieldConfig"]["defaults"]["custom"]["minWidth"] <= 1000
    assert tables
