package registry

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"strings"
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	maxPassword = 1024
	// Each hash takes 19 MiB and a core, and strangers can ask for one.
	maxHashing = 2
	maxWaiting = 4096
	// maxRemembered bounds the cache of successful logins.
	maxRemembered = 4096
)

// loginDigest stands for a password that matched a stored hash. It is keyed by a
// secret that is never stored, and a new hash has other digests.
type loginDigest [sha256.Size]byte

// hasher limits how many slow hashes run at once, and skips the hash for a password that it has already accepted:
// transfer tools log in again for every file.
type hasher struct {
	waiting, hashing chan struct{}
	digestKey        []byte

	mu       sync.Mutex
	accepted map[loginDigest]struct{}
}

func newHasher() *hasher {
	return &hasher{
		waiting: make(chan struct{}, maxWaiting), hashing: make(chan struct{}, maxHashing),
		digestKey: random(sha256.Size), accepted: map[loginDigest]struct{}{},
	}
}

func validPassword(password string) bool {
	return len(password) <= maxPassword && !strings.ContainsAny(password, "\x00\r\n")
}

func (h *hasher) hash(ctx context.Context, password string) (passwordHash, error) {
	if !validPassword(password) {
		return "", fault.New(fault.Invalid, "a password is at most %d bytes, with no NUL, CR or LF", maxPassword)
	}
	if password == "" {
		return "", nil
	}
	a := newArgonHash()
	if err := h.inTurn(ctx, func() { a.key = a.derive(password) }); err != nil {
		return "", err
	}
	return a.encode(), nil
}

// verify takes as long to refuse an empty hash as a wrong password.
func (h *hasher) verify(ctx context.Context, stored passwordHash, password string) (match bool, err error) {
	if !validPassword(password) {
		return false, nil
	}
	p := h.digestOf(stored, password)
	if h.remembers(p) {
		return true, nil
	}
	a := newArgonHash()
	if stored != "" {
		if a, err = stored.decode(); err != nil {
			return false, err
		}
	}
	err = h.inTurn(ctx, func() {
		// Of many like logins that come at once, only the first few hash.
		match = h.remembers(p) || hmac.Equal(a.derive(password), a.key)
		if match {
			h.remember(p)
		}
	})
	return match, err
}

func (h *hasher) inTurn(ctx context.Context, work func()) error {
	select {
	case h.waiting <- struct{}{}:
		defer func() { <-h.waiting }()
	default:
		return fault.New(fault.Unavailable, "too many logins are waiting; try again shortly")
	}
	select {
	case h.hashing <- struct{}{}:
		defer func() { <-h.hashing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	work()
	return nil
}

func (h *hasher) digestOf(stored passwordHash, password string) loginDigest {
	mac := hmac.New(sha256.New, h.digestKey)
	mac.Write([]byte(string(stored) + "\x00" + password))
	return loginDigest(mac.Sum(nil))
}

func (h *hasher) remembers(p loginDigest) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, ok := h.accepted[p]
	return ok
}

func (h *hasher) remember(p loginDigest) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for old := range h.accepted { // in random order
		if len(h.accepted) < maxRemembered {
			break
		}
		delete(h.accepted, old)
	}
	h.accepted[p] = struct{}{}
}
