# A cluster on Google Cloud. Fill in each CHANGE_ME; docs/cluster.md says how.
cluster_name: distsep
auth_mode: token
max_workers: 16
upscaling_speed: 16
idle_timeout_minutes: 5

provider:
  type: gcp
  project_id: CHANGE_ME
  region: europe-west4
  availability_zone: europe-west4-a
  cache_stopped_nodes: false # Stopped nodes would keep their disks, and their cost.
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # The head holds the driver and the coordinator. It runs no shard, and is never a spot instance.
    resources: { CPU: 0 }
    node_config:
      machineType: n2-highmem-4
      # A network of its own, since the default one opens SSH to the world.
      networkInterfaces: &network
        - subnetwork: regions/europe-west4/subnetworks/distsep
          accessConfigs: [{ name: External NAT, type: ONE_TO_ONE_NAT }]
      disks:
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams:
            diskSizeGb: 200
            sourceImage: &image projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
  worker:
    min_workers: 0
    max_workers: 16
    resources: { CPU: 16 }
    node_config:
      machineType: c2d-highcpu-16
      networkInterfaces: *network
      # Ray gives workers no account. This one reads and writes the bucket.
      serviceAccounts:
        - email: CHANGE_ME
          scopes: [https://www.googleapis.com/auth/devstorage.read_write]
      # A run survives the loss of a worker. Remove this line for on-demand workers.
      scheduling: { provisioningModel: SPOT, instanceTerminationAction: DELETE }
      disks:
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams: { diskSizeGb: 50, sourceImage: *image }

# The checkout is the current folder: run `ray up` from its root.
file_mounts:
  ~/distsep: .
rsync_exclude: ["**/.git", "**/.venv", "**/__pycache__"]
rsync_filter: [.gitignore]

# The script pins Python and Ray.
setup_commands:
  - bash ~/distsep/cluster/install.sh gcs google-api-python-client cryptography
head_setup_commands: []
worker_setup_commands: []

# After `ray job stop`, a run gets two minutes to save itself, where Ray would give it 3 s.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_JOB_STOP_WAIT_TIME_S=120
    ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
