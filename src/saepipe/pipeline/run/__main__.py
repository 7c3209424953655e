"""Snakemake's command line, without its default limit of 100 new jobs a second, which no flag lifts.

Under any limit, Snakemake keeps one more thread for each job that has ended, and each wakes its scheduler every second.
"""

import sys

from snakemake.cli import args_to_api, parse_args
from snakemake.exceptions import print_exception


def main() -> bool:
    try:
        parser, arguments = parse_args(sys.argv[1:])
        limit = arguments.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == (100, 1):
            arguments.max_jobs_per_timespan = None
        return args_to_api(arguments, parser)
    except Exception as error:
        print_exception(error)
        return False


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
