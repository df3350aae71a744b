# From the root of the repository: docker build -f deploy/Dockerfile -t redoubt .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir -m 0700 /data

FROM scratch
COPY --from=build /src/bin/redoubt /usr/local/bin/redoubt
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
ENV PATH=/usr/local/bin REDOUBT_DIR=/data/redoubt
VOLUME /data
EXPOSE 6379 16379 8080
ENTRYPOINT ["redoubt"]
# Needs REDOUBT_PASSWORD or --password-file, since it listens beyond loopback.
CMD ["serve", "--addr", "0.0.0.0:6379", "--peer-addr", "127.0.0.1:16379"]
