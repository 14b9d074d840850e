"""Speed and memory beside peers, for scripts/bench. Each `jobs_*.py` lists the JOBS of one method."""
