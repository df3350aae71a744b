package web

import (
	"fmt"
	"net/http"
	"net/http/pprof"
	"strconv"
	"strings"
)

const maxProfileSeconds = 120

// profile serves Go's profiles to users who may run DEBUG.
func profile(s *session, r *http.Request) (http.HandlerFunc, error) {
	if _, err := s.do("DEBUG", "SLEEP", "0"); err != nil {
		return nil, err
	}
	if text := r.FormValue("seconds"); text != "" {
		if seconds, err := strconv.Atoi(text); err != nil || seconds < 1 || seconds > maxProfileSeconds {
			return nil, badRequest(fmt.Sprint("seconds must be from 1 to ", maxProfileSeconds))
		}
	}
	switch strings.TrimPrefix(r.URL.Path, "/debug/pprof/") {
	case "profile":
		return pprof.Profile, nil
	case "trace":
		return pprof.Trace, nil
	}
	return pprof.Index, nil // which has no cmdline: that could hold a password
}
