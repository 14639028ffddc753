package client

import (
	"crypto/x509"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/security/gsi"
)

const (
	// renewBefore is how long before a proxy expires the client looks for its successor. It allows for clocks that differ.
	renewBefore = 5 * time.Minute
	renewEvery  = time.Second
)

// renewal replaces a proxy that is about to expire. Client.lock guards it.
type renewal struct {
	read func() ([]byte, error)
	// next is the earliest time at which to call read.
	next time.Time
	// former holds the logins of earlier proxies, whose transfers may still be under way.
	former []*login
}

// renewProxy switches to a newer proxy of the same subject, if the current one
// is about to expire and there is one. The next call then logs in again.
func (c *Client) renewProxy() {
	r := &c.renewal
	if r.read == nil || c.proxy == nil || time.Now().Before(r.next) {
		return
	}
	expires := expiryOf(c.proxy)
	r.next = expires.Add(-renewBefore)
	if time.Now().Before(r.next) {
		return
	}
	r.next = time.Now().Add(renewEvery)
	text, err := r.read()
	if err != nil {
		return // the server will say when the old one has expired
	}
	renewed, err := gsi.ParseCredential(text)
	if err != nil || !expiryOf(renewed).After(expires) || !sameSubject(renewed, c.proxy) {
		return
	}
	r.former = slices.DeleteFunc(r.former, func(l *login) bool { return l.ended.Err() != nil })
	if c.current != nil {
		r.former = append(r.former, c.current)
	}
	c.proxy, c.current = renewed, nil
}

func expiryOf(proxy *gsi.Credential) time.Time {
	leaf, err := x509.ParseCertificate(proxy.Chain[0])
	if err != nil {
		return time.Time{}
	}
	return leaf.NotAfter
}

func sameSubject(a, b *gsi.Credential) bool {
	first, err := a.Subject()
	second, _ := b.Subject()
	return err == nil && first.Equal(second)
}
