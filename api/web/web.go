// Package web is a node's HTTP port: health checks, Prometheus metrics, profiles and
// the status page. It changes nothing.
//
// It has no users of its own. Each request gets a client connection to the node,
// logs in there with its Basic credentials, and learns what it shows from ordinary
// commands, so the ACLs decide. The counters that no command reports go to those who
// may run INFO.
//
// Requests run on the goroutines of net/http, and share only the readiness check. Nothing else
// is locked while its lock is held.
package web

import (
	"context"
	"embed"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	maxConnections = 128
	maxSessions    = 16 // requests that run commands at once
	maxHeaderBytes = 32 << 10
	// A node with little memory for its clients runs fewer sessions, as each may keep a large reply.
	minSessions, budgetPerSession = 2, 4 * maxReplyBytes

	readTimeout  = 5 * time.Second
	queryTimeout = 10 * time.Second // for all the commands of a request
	writeTimeout = 30 * time.Second
	idleTimeout  = 30 * time.Second
	closeTimeout = time.Second

	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)

//go:embed page
var page embed.FS

// Config describes an HTTP port.
type Config struct {
	// Listener accepts HTTP clients. Serve takes it over.
	Listener net.Listener
	API      *api.Server
	Node     *raftnode.Node
	// Hosts are the DNS names, beside localhost, under which a node without a
	// password answers.
	Hosts  []string
	Pprof  bool
	Logger *slog.Logger
}

// Server is a running HTTP port.
type Server struct {
	config      Config
	http        http.Server
	sessions    chan struct{} // holds a token for each
	connections atomic.Int32
	readiness   readiness
	accepting   sync.WaitGroup
}

// Serve starts answering requests.
func Serve(config Config) *Server {
	sessions := int64(maxSessions)
	if _, budget := config.API.ClientMemory(); budget > 0 {
		sessions = min(sessions, max(budget/budgetPerSession, minSessions))
	}
	s := &Server{config: config, sessions: make(chan struct{}, sessions), readiness: readiness{latest: map[int]*trial{}}}
	s.http = http.Server{
		Handler: readOnly(s.routes()), MaxHeaderBytes: maxHeaderBytes, DisableGeneralOptionsHandler: true,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ConnState: s.limitConnections, ErrorLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelWarn),
	}
	s.accepting.Go(func() {
		if err := s.http.Serve(config.Listener); !errors.Is(err, http.ErrServerClosed) {
			config.Logger.Error("the HTTP port has stopped", "error", err)
		}
	})
	return s
}

func (s *Server) limitConnections(conn net.Conn, state http.ConnState) {
	if state == http.StateNew && s.connections.Add(1) > maxConnections {
		_ = conn.Close()
	} else if state == http.StateClosed {
		s.connections.Add(-1)
	}
}

// Close closes the port, and gives the requests in progress a moment to end.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
	s.accepting.Wait()
}

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/healthz", s.healthz)
	mux.HandleFunc("/readyz", s.readyz)
	for pattern, answer := range map[string]handler{
		"/{$}": file("index.html"), "/page.css": file("page.css"), "/icon.svg": file("icon.svg"),
		"/page.js": file("page.js"), "/chart.js": file("chart.js"), "/dom.js": file("dom.js"), "/keys.js": file("keys.js"), "/shards.js": file("shards.js"),
		"/login":       login,
		"/metrics":     s.metrics(),
		"/api/status":  asJSON(s.status),
		"/api/locks":   asJSON(s.withQuorum(locks)),
		"/api/stores":  asJSON(s.withQuorum(stores)),
		"/api/entries": asJSON(s.withQuorum(entries)),
		"/api/history": asJSON(s.withQuorum(history)),
	} {
		mux.Handle(pattern, s.asUser(answer))
	}
	if s.config.Pprof {
		mux.Handle("/debug/pprof/", s.asUser(profile))
	}
	return mux
}

func file(name string) handler {
	return func(*session, *http.Request) (http.HandlerFunc, error) {
		return func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, page, "page/"+name) }, nil
	}
}

// readOnly lets only GET and HEAD through, and tells browsers to trust nothing.
func readOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		switch {
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			h.Set("Allow", "GET, HEAD")
			http.Error(w, "this port is read-only", http.StatusMethodNotAllowed)
		case r.ContentLength != 0:
			h.Set("Connection", "close")
			http.Error(w, "a request must have no body", http.StatusRequestEntityTooLarge)
		default:
			next.ServeHTTP(w, r)
		}
	})
}
