"""Run one job on the installed page, with no browser: the install must have its files and its imports."""

import json
import subprocess
import time
from urllib import request

opener = request.build_opener(request.ProxyHandler({}), request.HTTPCookieProcessor())
command = ["cytobayes", "app", "--no-browser", "--folder", "results", "panel.nc"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    try:
        address = server.stdout.readline().strip()
        job = address.partition("?")[0]
        opener.open(address)
        deadline = time.time() + 300
        while json.load(opener.open(f"{job}/state"))["busy"] and time.time() < deadline:
            time.sleep(0.5)
        assert b"Costliest pair" in opener.open(job).read()
        assert opener.open(f"{job}/download/report.pdf").read().startswith(b"%PDF")
        assert opener.open(job.partition("/jobs")[0] + "/static/page.js").read()
    finally:
        server.terminate()
