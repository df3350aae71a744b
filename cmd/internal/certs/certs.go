// Package certs makes TLS settings from PEM files. A server reads its files again
// when they change, so certificates are renewed without a restart.
package certs

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/socket"
)

const handshakePatience = 10 * time.Second

// Files names one side's certificate and key, and the authorities that it trusts.
type Files struct{ Cert, Key, CA string }

// Config reads the files that are named, for either side of a connection.
func (f Files) Config() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.Cert != "" || f.Key != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
		if err != nil {
			return nil, fmt.Errorf("certificate %q with key %q: %w", f.Cert, f.Key, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if f.CA != "" {
		pem, err := os.ReadFile(f.CA)
		if err != nil {
			return nil, err
		}
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", f.CA)
		}
		config.RootCAs, config.ClientCAs, config.ClientAuth = pool, pool, tls.RequireAndVerifyClientCert
	}
	return config, nil
}

// version changes when any of the files does.
func (f Files) version() (v string) {
	for _, path := range []string{f.Cert, f.Key, f.CA} {
		if info, err := os.Stat(path); err == nil {
			v += fmt.Sprintln(info.ModTime().UnixNano(), info.Size())
		}
	}
	return v
}

type listener struct {
	net.Listener
	files  Files
	logger *slog.Logger

	mu      sync.Mutex
	version string
	config  *tls.Config
}

// Listen returns a listener that speaks TLS over inner, which it takes over.
func Listen(inner net.Listener, files Files, logger *slog.Logger) (net.Listener, error) {
	l := &listener{Listener: inner, files: files, logger: logger, version: files.version()}
	var err error
	if l.config, err = files.Config(); err != nil {
		return nil, errors.Join(err, inner.Close())
	}
	return l, nil
}

// current keeps the last good settings while the files are unusable, as they are
// between the renewal of a certificate and of its key.
func (l *listener) current(*tls.ClientHelloInfo) (*tls.Config, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if version := l.files.version(); version != l.version {
		l.version = version
		if config, err := l.files.Config(); err != nil {
			l.logger.Warn("keeping the previous TLS certificate", "error", err)
		} else {
			l.logger.Info("reloaded the TLS certificate", "file", l.files.Cert)
			l.config = config
		}
	}
	return l.config, nil
}

func (l *listener) Accept() (net.Conn, error) {
	client, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := tls.Server(socket.Wrap(client), &tls.Config{GetConfigForClient: l.current})
	go func() { // closes a connection that is too slow; its first read meets any error
		ctx, cancel := context.WithTimeout(context.Background(), handshakePatience)
		defer cancel()
		_ = c.HandshakeContext(ctx)
	}()
	return conn{c}, nil
}

type conn struct{ *tls.Conn }

// Close never waits for the client, as that of TLS can. CloseWrite says goodbye.
func (c conn) Close() error { return c.NetConn().Close() }
