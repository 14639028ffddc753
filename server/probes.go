package server

import (
	"io"
	"net/http"
)

// serveHealth shows that the process answers, and that its fleet is not stuck.
func (s *server) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if l := s.leading.Load(); l != nil {
		l.metadata.Admin().Counts()
	}
	_, _ = io.WriteString(w, "ok\n")
}

// serveReadiness tells a load balancer whether to send clients here.
func (s *server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	switch l := s.leading.Load(); {
	case !s.accepting.Load():
		http.Error(w, "not ready: starting or stopping", http.StatusServiceUnavailable)
	case s.others != nil && !s.others.toLeader.Attached():
		http.Error(w, "not ready: no server leads", http.StatusServiceUnavailable)
	case l != nil && !l.metadata.Admin().Ready():
		http.Error(w, "not ready: benefactors are reconnecting", http.StatusServiceUnavailable)
	case l != nil && l.metadata.Admin().Online() == 0, l == nil && s.others != nil && s.others.toLeader.Online() == 0:
		http.Error(w, "not ready: no benefactor is online", http.StatusServiceUnavailable)
	default:
		_, _ = io.WriteString(w, "ready\n")
	}
}
