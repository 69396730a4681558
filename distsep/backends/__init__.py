"""Where shards and the coordinator run. The only package that imports Ray."""
