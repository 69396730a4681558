# A cluster of machines that you have. Fill in each CHANGE_ME; docs/cluster.md says how.
# Ray listens on their addresses, so these must be private ones. The head runs shards too.
cluster_name: distsep
auth_mode: token

provider:
  type: local
  head_ip: CHANGE_ME
  worker_ips: [CHANGE_ME]
auth:
  ssh_user: CHANGE_ME
  ssh_private_key: ~/.ssh/id_ed25519 # It is copied to the head, which sets up the workers.

# The checkout is the current folder: run `ray up` from its root.
file_mounts:
  ~/distsep: .
rsync_exclude: ["**/.git", "**/.venv", "**/__pycache__"]
rsync_filter: [.gitignore]

# The script pins Python and Ray.
setup_commands:
  - bash ~/distsep/cluster/install.sh
head_setup_commands: []
worker_setup_commands: []

# After `ray job stop`, a run gets two minutes to save itself, where Ray would give it 3 s.
# Autoscaler v2 would count the head as one of the workers, and leave one machine out.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_JOB_STOP_WAIT_TIME_S=120 RAY_enable_autoscaler_v2=0
    ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
