# One run on Kubernetes, with KubeRay 1.6 or later. Fill in each CHANGE_ME; docs/cluster.md says how.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distsep
spec:
  entrypoint: >-
    distsep demo --agents 10000000 --ray auto --shards 16 --placement-seconds 900
    --checkpoint /data/checkpoints --resume --out /data/result
  # If the head is lost, a new cluster goes on from the last checkpoint.
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"
        object-store-memory: "2000000000" # It must fit into the volume at /dev/shm.
        disable-usage-stats: "true"
      template:
        spec:
          # Off spot nodes, by the labels of GKE, EKS, Karpenter and AKS.
          affinity:
            nodeAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                nodeSelectorTerms:
                  - matchExpressions:
                      - { key: cloud.google.com/gke-spot, operator: DoesNotExist }
                      - { key: cloud.google.com/gke-preemptible, operator: DoesNotExist }
                      - { key: eks.amazonaws.com/capacityType, operator: NotIn, values: [SPOT] }
                      - { key: karpenter.sh/capacity-type, operator: NotIn, values: [spot] }
                      - key: kubernetes.azure.com/scalesetpriority
                        operator: NotIn
                        values: [spot]
          securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
          terminationGracePeriodSeconds: 120
          containers:
            - name: head
              image: CHANGE_ME/distsep:0.1.0
              # After `ray job stop`, a run gets two minutes to save itself, and not 3 s.
              env: [{ name: RAY_JOB_STOP_WAIT_TIME_S, value: "120" }]
              resources:
                requests: { cpu: "2", memory: 16Gi }
                limits: { cpu: "2", memory: 16Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
                - { name: shared-mem, mountPath: /dev/shm }
          volumes:
            - { name: shared-mem, emptyDir: { medium: Memory, sizeLimit: 2Gi } }
            - name: data
              persistentVolumeClaim: { claimName: distsep-data }
    workerGroupSpecs:
      - groupName: shards
        replicas: 0
        minReplicas: 0
        maxReplicas: 32
        rayStartParams:
          object-store-memory: "4000000000"
        template:
          spec:
            securityContext: { runAsNonRoot: true, runAsUser: 1000 }
            containers:
              - name: worker
                image: CHANGE_ME/distsep:0.1.0
                resources:
                  requests: { cpu: "8", memory: 16Gi }
                  limits: { cpu: "8", memory: 16Gi }
                volumeMounts:
                  - { name: shared-mem, mountPath: /dev/shm }
            volumes:
              - { name: shared-mem, emptyDir: { medium: Memory, sizeLimit: 4Gi } }
---
# Checkpoints and results. It outlives the job. Only the head mounts it, so the shards' files pass
# through the driver. For a large run, name a bucket in the entrypoint instead.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: distsep-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 100Gi }
