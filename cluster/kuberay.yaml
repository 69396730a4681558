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
          containers:
            - name: head
              image: CHANGE_ME/distsep:0.1.0
              resources:
                requests: { cpu: "2", memory: 16Gi }
                limits: { cpu: "2", memory: 16Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: distsep-data }
    workerGroupSpecs:
      - groupName: shards
        replicas: 0
        minReplicas: 0
        maxReplicas: 32
        rayStartParams: {}
        template:
          spec:
            securityContext: { runAsNonRoot: true, runAsUser: 1000 }
            containers:
              - name: worker
                image: CHANGE_ME/distsep:0.1.0
                resources:
                  requests: { cpu: "8", memory: 16Gi }
                  limits: { cpu: "8", memory: 16Gi }
---
# Input, checkpoints and results. It outlives the job.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: distsep-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 100Gi }
