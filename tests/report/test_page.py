import re

import beamctl
from support import fast_bench

MARKUP = "<script>alert(1)</script> $\\oops$ {{ 7 * 7 }}"


def test_users_text_stays_text_and_the_page_needs_nothing_else():
    with beamctl.local_daemon(fast_bench(name=MARKUP)) as client:
        run = client.measure(
            {"name": MARKUP},
            angles_deg=range(-90, 91, 5),
            frequencies_hz=[2.9e9, 3e9],
            name=MARKUP,
            notes=MARKUP,
        )["run"]
        page = client.report(run)
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $\\oops$ {{ 7 * 7 }}" in page
    sources = re.findall(r'(?:src|href)="([^"]{5})', page)
    assert sources == ["data:"] * 3
