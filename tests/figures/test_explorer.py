import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import require

from forest_density.cli import main

NAMES = ["<b>&", "</script>", "<!--<script>", "<img src=x onerror=alert(1)>", "基因"]


@pytest.mark.slow
def test_searching_and_moving_the_threshold_offline(chain, tmp_path):
    browser_path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    require(browser_path, "browser", "Chromium is not installed")
    from playwright.sync_api import sync_playwright

    table = chain.set_axis(NAMES, axis=1).assign(**{"<i>text": "2020-01-05"}).rename(index="<u>{}".format)
    table.iloc[7, 1] = -8
    table.to_csv(tmp_path / "in.csv")
    assert (
        main(
            [
                "fit",
                str(tmp_path / "in.csv"),
                "--out",
                str(tmp_path),
                "--resamples",
                "2",
                "--required",
                ",".join(NAMES[:2]),
            ]
        )
        == 0
    )
    faults, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path).new_context(offline=True).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "graph.html").as_uri())
        assert page.is_visible("#graph") and not page.is_visible("#map") and page.evaluate("edges.length") == 3
        assert page.evaluate("edges.get().filter(edge => edge.arrows.middle.enabled).length") == 3
        page.click("#showModules")
        page.wait_for_function("!map.physics.options.enabled")
        page.click("#map", position=page.evaluate("map.canvasToDOM(map.getPosition(0))"))
        assert page.evaluate("openModule") == 0 and "Module 0: " in page.inner_text("#mapTitle")
        assert set(page.evaluate("map.body.data.nodes.map(node => node.label)")) <= set(NAMES)
        page.click("#showGraph")
        assert page.evaluate("[edges.length, nodes.length]") == [3, 4]
        page.wait_for_function("named.length === 4")
        assert "200 samples" in page.inner_text("#read") and "1 variable without a link" in page.inner_text("#counts")
        assert "'<i>text'" in page.inner_text("#warnings") and page.locator("#modules tbody tr").count() >= 1
        assert page.locator("#rows tbody td").all_inner_texts()[:4:2] == ["row 8", NAMES[1]]
        page.click("#rows tbody .gene")
        assert page.inner_text("#chosen") == NAMES[1]
        page.click("#best tbody button")
        assert page.evaluate("network.getSelectedEdges().length") == 1
        page.click("#showScatter")
        assert page.evaluate("document.querySelector('#scatter img').naturalWidth") > 1000
        page.fill("#search", NAMES[4])
        assert "no link" in page.inner_text("#place") and "curved" not in page.inner_text("#neighbours")

        page.fill("#search", "</SCRIPT")
        assert page.inner_text("#chosen") == "</script>"
        assert set(page.locator("#neighbours tr:not(.hidden) .gene").all_inner_texts()) == {NAMES[0], NAMES[2]}
        assert page.evaluate("data.names[network.getSelectedNodes()[0]]") == "</script>"

        page.check("#forest")
        page.locator("#threshold").fill("7")
        assert page.evaluate("edges.length") == len(pd.read_csv(tmp_path / "ranked_edges.csv")) == 10
        assert len(page.locator("#neighbours tr:not(.hidden) .gene").all()) == 4
        page.locator("#threshold").fill("1")
        assert page.evaluate("edges.length") == 4 and "3 forest edges and 1 more" in page.inner_text("#shown")
        page.uncheck("#forest")
        assert page.evaluate("edges.length") == len(pd.read_csv(tmp_path / "network.csv"))
        assert "Noise begins at rank" in page.inner_text("#noise") and "direct links" in page.inner_text("#counts")
        page.check("#forest")
        assert page.evaluate("edges.length") == 4
        assert page.locator("aside img, aside b, aside i, aside u").count() == 0

        hidden = np.random.default_rng(0).standard_normal((300, 21))
        pd.DataFrame(hidden[:, 1:] + hidden[:, :1]).add_prefix("g").to_csv(tmp_path / "in.csv", index=False)
        assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path), "--resamples", "0"]) == 0
        page.goto((tmp_path / "graph.html").as_uri())
        page.check("#forest")
        in_doubt = (pd.read_csv(tmp_path / "edges.csv")["q_direct"] > 0.05).sum()
        assert page.evaluate("edges.get().filter(edge => edge.dashes).length") == in_doubt > 15
        page.click("#showGraph")
        assert "no direct link" in page.inner_text("#key") and "hidden factor" in page.inner_text("#warnings")
    assert not faults and [url for url in requests if not url.startswith(("file:", "data:"))] == []
