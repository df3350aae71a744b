package cli

import (
	"fmt"
	"log/slog"

	"github.com/redoubt-kv/redoubt/api/web"
)

// httpPortOffset gives the HTTP ports of redoubt dev: 7379 beside 6379.
const httpPortOffset = 1000

// serveHTTP starts the instance's HTTP port, if it is to have one.
func (in *instance) serveHTTP(addr string, shared sharedOptions, logger *slog.Logger) error {
	if addr == "" {
		return nil
	}
	l, err := shared.security.listenForClients(addr, shared.password != "", logger)
	if err != nil {
		return fmt.Errorf("cannot listen for HTTP: %w", err)
	}
	in.httpAddr = reachable(addr, l)
	httpHost, _, _ := splitAddr(in.httpAddr)
	clientHost, _, _ := splitAddr(in.addr)
	in.web = web.Serve(web.Config{
		Listener: l, API: in.server, Node: in.node, Hosts: []string{httpHost, clientHost}, Pprof: shared.pprof, Logger: logger,
	})
	logger.Info("serving HTTP", "http_addr", in.httpAddr)
	return nil
}

func (in *instance) stopHTTP() {
	if in.web != nil {
		in.web.Close()
	}
}
