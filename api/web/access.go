package web

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"slices"
	"strings"
)

// handler runs a request's commands, and returns what writes the response. That is
// a second step so that a slow reader holds no session.
type handler func(*session, *http.Request) (http.HandlerFunc, error)

// query is a handler whose response is JSON.
type query func(*session, *http.Request) (any, error)

func asJSON(q query) handler {
	return func(s *session, r *http.Request) (http.HandlerFunc, error) {
		value, err := q(s, r)
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(value) // fails only if the client has left
		}, err
	}
}

// failure is an error with its HTTP status.
type failure struct {
	status int
	text   string
}

func (f failure) Error() string { return f.text }

func badRequest(text string) error { return failure{http.StatusBadRequest, text} }

var (
	errLogin = failure{http.StatusUnauthorized, "give the name and password of a Redoubt user"}
	errHost  = failure{http.StatusForbidden, "this node has no password, so it answers only to an IP address, localhost, " +
		"or the host in --http-addr or --advertise-addr"}
	errOtherSite = failure{http.StatusForbidden, "requests from other sites are refused"}
	errBusy      = failure{http.StatusServiceUnavailable, "too many requests at once"}
)

func statusOf(err error) int {
	var f failure
	switch {
	case errors.As(err, &f):
		return f.status
	case refused(err, "NOAUTH"), refused(err, "WRONGPASS"):
		return http.StatusUnauthorized
	case refused(err, "NOPERM"):
		return http.StatusForbidden
	case refused(err, "ERR"), refused(err, "WRONGTYPE"):
		return http.StatusBadRequest
	}
	return http.StatusServiceUnavailable
}

// asUser runs answer as the user that the request names.
func (s *Server) asUser(answer handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		respond, err := s.inSession(answer, r)
		if err == nil {
			respond(w, r)
			return
		}
		if statusOf(err) == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", `Basic realm="Redoubt", charset="UTF-8"`)
		}
		http.Error(w, err.Error(), statusOf(err))
	}
}

func (s *Server) inSession(answer handler, r *http.Request) (http.HandlerFunc, error) {
	// A browser would send the user's password along. Links to the page still work.
	if site := r.Header.Get("Sec-Fetch-Site"); strings.HasSuffix(site, "-site") && r.URL.Path != "/" {
		return nil, errOtherSite
	}
	ctx, cancel := context.WithTimeout(r.Context(), queryTimeout)
	defer cancel()
	select {
	case s.sessions <- struct{}{}:
		defer func() { <-s.sessions }()
	case <-ctx.Done():
		return nil, errBusy
	}
	conn := s.config.API.Connect(r.RemoteAddr)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	client := &session{conn: conn, in: bufio.NewReader(conn)}
	if err := s.logIn(client, r); err != nil {
		return nil, err
	}
	return answer(client, r)
}

func (s *Server) logIn(client *session, r *http.Request) error {
	// Ask the node whether it wants a password: without one, any credentials may do.
	_, err := client.do("PING")
	locked := refused(err, "NOAUTH")
	user, password, given := r.BasicAuth()
	switch {
	case client.broken != nil, refused(err, "UNAVAILABLE"):
		return err
	case !locked && !s.isOwnHost(r.Host):
		return errHost
	case given:
		_, err = client.do("AUTH", cmp.Or(user, "default"), password)
		return err
	case locked:
		return errLogin
	}
	return nil
}

// isOwnHost keeps out a web page whose owner has pointed its DNS name at this node.
func (s *Server) isOwnHost(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	same := func(name string) bool { return strings.EqualFold(name, host) }
	return net.ParseIP(strings.Trim(host, "[]")) != nil || same("localhost") || slices.ContainsFunc(s.config.Hosts, same)
}

// login makes a browser ask for credentials where the default user needs none.
func login(_ *session, r *http.Request) (http.HandlerFunc, error) {
	if _, _, given := r.BasicAuth(); !given {
		return nil, errLogin
	}
	return http.RedirectHandler("/", http.StatusSeeOther).ServeHTTP, nil
}
