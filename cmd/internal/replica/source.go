// Package replica gets a running Redis's data the way its replicas do, by PSYNC.
// For a node of a Redis Cluster, it also finds the masters.
//
// Whatever arrives goes to temporary files at once, so Redis's output buffer does
// not depend on how fast the caller reads. No error holds the password.
package replica

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"strings"
	"time"
)

// Source says how to reach a Redis.
type Source struct {
	Addr           string
	User, Password string
	TLS            *tls.Config   // nil for none
	RetryFor       time.Duration // how long a Feed tries to reconnect
}

// IsURL reports whether text is meant as a URL, so may hold a password.
func IsURL(text string) bool { return strings.Contains(text, "://") }

// ParseURL reads redis://[[USER]:PASSWORD@]HOST[:PORT], or rediss:// for TLS.
// password stands in for one that the URL lacks.
func ParseURL(text, password string) (Source, error) {
	u, err := url.Parse(text)
	// A password with a bare / ? or # ends up in any of these parts.
	if err != nil || u.Hostname() == "" || strings.ContainsAny(text, "?#") || strings.Contains(u.Path, "@") {
		return Source{}, errors.New("the URL is not redis://[[USER]:PASSWORD@]HOST[:PORT]; in a password, write / ? # % as %2F %3F %23 %25")
	}
	if path := strings.Trim(u.Path, "/"); path != "" && path != "0" {
		return Source{}, errors.New("leave the database off the URL: all databases are imported")
	}
	s := Source{Addr: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "6379")), User: u.User.Username(), Password: password}
	if inURL, has := u.User.Password(); has {
		s.Password = cmp.Or(inURL, password)
	} else if password == "" { // as redis-cli reads it
		s.User, s.Password = "", s.User
	}
	switch u.Scheme {
	case "redis", "valkey":
	case "rediss", "valkeys":
		s.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	default:
		return Source{}, errors.New("a URL must begin with redis:// or rediss://")
	}
	return s, nil
}

// String returns the URL without user and password.
func (s Source) String() string {
	if s.TLS != nil {
		return "rediss://" + s.Addr
	}
	return "redis://" + s.Addr
}
