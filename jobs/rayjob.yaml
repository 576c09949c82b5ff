# A sweep on Kubernetes with the KubeRay operator. Push the image of jobs/Dockerfile where the cluster can pull it,
# put its name below, then:
#
#   kubectl apply -f jobs/rayjob.yaml
#
# The cluster starts without workers, and Ray's autoscaler adds up to `maxReplicas` of them while there is work.
# The results stay on the volume after the job, and a retry resumes from them.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mobicache-results
spec:
  accessModes: [ReadWriteOnce]  # only the driver writes, and it runs on the head
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: mobicache
spec:
  entrypoint: >-
    mobicache run experiment=popular_share realizations=10000000
    runner.address=auto out=/results/popular_share
  shutdownAfterJobFinishes: true
  backoffLimit: 2
  # KubeRay's own submitter takes the head's image but not its pull policy, and would always pull a `latest`.
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      containers:
        - name: ray-job-submitter
          image: &image mobicache:latest
          imagePullPolicy: IfNotPresent
          resources:
            requests: {cpu: 500m, memory: 200Mi}
            limits: {cpu: "1", memory: 1Gi}
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # keeps batches off the head, whose cores the driver needs
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: ray-head
              image: *image
              imagePullPolicy: IfNotPresent
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: mobicache-results
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: *image
                imagePullPolicy: IfNotPresent
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
