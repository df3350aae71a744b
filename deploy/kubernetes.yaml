# A three-node cluster. Push the image from deploy/Dockerfile, name it below, then:
#   redoubt keygen secret && redoubt keygen password
#   kubectl create secret generic redoubt --from-file=secret --from-file=password
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: Service
metadata:
  name: redoubt
spec:
  selector: {app: redoubt}
  ports:
    - {name: client, port: 6379}
---
apiVersion: v1
kind: Service
metadata:
  name: redoubt-peers
spec:
  clusterIP: None
  # No node is ready before the nodes have found each other.
  publishNotReadyAddresses: true
  selector: {app: redoubt}
  ports:
    - {name: peer, port: 16379}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: redoubt
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: redoubt}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redoubt
spec:
  serviceName: redoubt-peers
  replicas: 3
  # The first start needs all three at once.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: redoubt}
  template:
    metadata:
      labels: {app: redoubt}
    spec:
      # Kubernetes would set REDOUBT_PORT and the like, which read as flags.
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 65532, fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: {app: redoubt}
      containers:
        - name: redoubt
          image: redoubt
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          args:
            - serve
            - --name=$(POD)
            - --addr=0.0.0.0:6379
            - --peer-addr=0.0.0.0:16379
            - --http-addr=0.0.0.0:8080
            - --advertise-addr=$(POD).redoubt-peers:6379
            - --initial-cluster=redoubt-0=redoubt-0.redoubt-peers:16379,redoubt-1=redoubt-1.redoubt-peers:16379,redoubt-2=redoubt-2.redoubt-peers:16379
            - --cluster-secret-file=/secrets/secret
            - --password-file=/secrets/password
          ports:
            - {name: client, containerPort: 6379}
            - {name: peer, containerPort: 16379}
            - {name: http, containerPort: 8080}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 4
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: redoubt, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
