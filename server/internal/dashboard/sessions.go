package dashboard

import (
	"crypto/rand"
	"crypto/sha256"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/auth"
)

const (
	sessionLife = 12 * time.Hour
	// maxSessions bounds the logins. One more ends the oldest.
	maxSessions = 256
)

// sessionKey is a cookie's digest, so the time that a look-up takes tells nothing of any cookie.
type sessionKey [sha256.Size]byte

type session struct {
	login *auth.Login
	ends  time.Time
}

// sessions live in memory, so a restart ends them. The zero value is ready.
type sessions struct {
	mu   sync.Mutex
	open map[sessionKey]session
}

// begin returns the new session's cookie.
func (s *sessions) begin(login *auth.Login) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[sessionKey]session{}
	}
	ends := time.Now().Add(sessionLife)
	oldest, first := sessionKey{}, ends
	for key, other := range s.open {
		if !other.ends.After(time.Now()) {
			delete(s.open, key)
		} else if !other.ends.After(first) {
			oldest, first = key, other.ends
		}
	}
	if len(s.open) >= maxSessions {
		delete(s.open, oldest)
	}
	cookie := rand.Text()
	s.open[sha256.Sum256([]byte(cookie))] = session{login, ends}
	return cookie
}

func (s *sessions) find(cookie string) (*auth.Login, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.open[sha256.Sum256([]byte(cookie))]
	return found.login, found.ends.After(time.Now())
}

func (s *sessions) end(cookie string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, sha256.Sum256([]byte(cookie)))
}
