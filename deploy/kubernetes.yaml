# One site. Apply it once for each site, in a namespace of its own, after making the secret:
#   fleetmap secrets issue secrets --host site.example --robot north --operator ops
#   kubectl create secret generic fleetmap --from-file=secrets/server.pem --from-file=secrets/server.key \
#       --from-file=secrets/tokens.json
apiVersion: v1
kind: Service
metadata:
  name: fleetmap
spec:
  type: LoadBalancer
  selector: {app: fleetmap}
  ports:
    - {name: grpc, port: 7420}
    - {name: page, port: 7421}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fleetmap
spec:
  # One coordinator holds a site. Never raise this.
  replicas: 1
  serviceName: fleetmap
  selector:
    matchLabels: {app: fleetmap}
  template:
    metadata:
      labels: {app: fleetmap}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext: {runAsNonRoot: true, runAsUser: 7420, runAsGroup: 7420, fsGroup: 7420}
      containers:
        - name: coordinator
          # Built from deploy/Dockerfile, and pushed to your own registry.
          image: fleetmap:0.3.0
          args:
            - coordinator
            - --data=/data/site
            - --secrets=/secrets
            - --listen=0.0.0.0:7420
            - --http=0.0.0.0:7421
            - --health=0.0.0.0:7423
            - --log-format=json
          ports:
            - {name: grpc, containerPort: 7420}
            - {name: page, containerPort: 7421}
          # Kubernetes cannot probe gRPC over TLS, so health has a port of its own. It answers once the
          # store has been read and checked.
          startupProbe: {grpc: {port: 7423}, periodSeconds: 2, failureThreshold: 300}
          readinessProbe: {grpc: {port: 7423}, timeoutSeconds: 5}
          livenessProbe: {grpc: {port: 7423}, timeoutSeconds: 5, failureThreshold: 6}
          resources:
            requests: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: site, mountPath: /data}
            # The page prepares its downloads there.
            - {name: scratch, mountPath: /tmp}
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - {name: scratch, emptyDir: {}}
        - name: secrets
          # 288 is 0440: owner and group may read.
          secret: {secretName: fleetmap, defaultMode: 288}
  volumeClaimTemplates:
    - metadata: {name: site}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
