# Needs Kubernetes 1.31 or later, the CUDA image where the cluster can pull it, and a volume claim
# named shoal-work that holds the study and its data.
apiVersion: batch/v1
kind: Job
metadata:
  name: shoal
spec:
  backoffLimit: 3
  podReplacementPolicy: Failed # wait for the old pod to end: a result folder takes one run at a time
  podFailurePolicy:
    rules:
      - action: Ignore # pre-empted or drained: resume, without using up a retry
        onPodConditions:
          - type: DisruptionTarget
            status: "True"
      - action: FailJob # bad input, or a base fit failed: a retry would end the same way
        onExitCodes:
          containerName: shoal
          operator: In
          values: [2, 3]
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      shareProcessNamespace: true # process 1 ignores a SIGTERM that it has no handler for yet
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch # or each mount would make the cache group-writable
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: shoal
          image: shoal:cuda
          args: ["run", "/work/study.toml", "--out", "/work/results", "--device", "gpu"]
          env:
            - name: SHOAL_CACHE # not the top of a volume, which is root's and group-writable
              value: /work/cache
          resources:
            requests:
              cpu: "4"
              memory: 16Gi
            limits:
              cpu: "4" # or Shoal starts a thread for every core of the node
              memory: 16Gi
              nvidia.com/gpu: 1
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: ["ALL"]
          volumeMounts:
            - name: work
              mountPath: /work
      volumes:
        - name: work
          persistentVolumeClaim:
            claimName: shoal-work
