"""`--logger saepipe`: a run's progress as lines among Snakemake's own, for saepipe.pipeline.run.console to read.

Snakemake finds a plugin by the name of its package, and imports it at every start, so this one imports no saepipe.
"""

import json
import sys
from logging import LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase


class LogHandler(LogHandlerBase):
    writes_to_stream = False  # so Snakemake keeps its own account
    writes_to_file = False
    has_filter = True  # which passes everything, even under --quiet
    has_formatter = True
    needs_rulegraph = False

    def emit(self, record: LogRecord) -> None:
        fields = vars(record)
        event: object
        if self.common_settings.dryrun:
            return
        if fields.get("event") == "run_info" and "stats" in fields:
            event = {"jobs": fields["stats"]}
        elif fields.get("event") == "job_info":
            analysis = dict(fields["wildcards"]).get("analysis")
            event = {"started": fields["jobid"], "rule": fields["rule_name"], "analysis": analysis}
        elif fields.get("event") == "job_finished":
            event = {"finished": fields["job_id"]}
        elif str(record.msg).startswith("Nothing to be done"):
            event = "nothing to do"
        else:
            return
        sys.stderr.write(f"saepipe-event {json.dumps(event)}\n")
        sys.stderr.flush()
