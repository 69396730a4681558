# A cluster on AWS. Fill in each CHANGE_ME; docs/cluster.md says how.
cluster_name: distsep
auth_mode: token
max_workers: 16
upscaling_speed: 16
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false # Stopped nodes would keep their disks, and their cost.
auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # The head holds the driver and the coordinator. It runs no shard, and is never a spot instance.
    resources: { CPU: 0 }
    node_config:
      InstanceType: r7i.xlarge
      ImageId: &image CHANGE_ME # Ubuntu 24.04 for amd64, in the region
      # Without a group of yours, Ray makes one that opens SSH to the world.
      SecurityGroupIds: &groups [CHANGE_ME]
      # Its role starts instances, may pass the workers' role, and reads and writes the bucket.
      IamInstanceProfile: { Name: CHANGE_ME }
      MetadataOptions: &metadata { HttpTokens: required }
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: { VolumeSize: 200, VolumeType: gp3, Encrypted: true }
  worker:
    min_workers: 0
    max_workers: 16
    resources: { CPU: 16 }
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: *image
      SecurityGroupIds: *groups
      # Ray gives workers no role. This one reads and writes the bucket.
      IamInstanceProfile: { Name: CHANGE_ME }
      MetadataOptions: *metadata
      # A run survives the loss of a worker. Remove this line for on-demand workers.
      InstanceMarketOptions: { MarketType: spot }
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: { VolumeSize: 50, VolumeType: gp3, Encrypted: true }

# The checkout is the current folder: run `ray up` from its root.
file_mounts:
  ~/distsep: .
rsync_exclude: ["**/.git", "**/.venv", "**/__pycache__"]
rsync_filter: [.gitignore]

# The script pins Python and Ray.
setup_commands:
  - bash ~/distsep/cluster/install.sh s3 'boto3>=1.34'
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
