package server

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

func operatorSecret(authority *identity.Authority, salt registry.OperatorSalt) string {
	return hex.EncodeToString(authority.Secret("operator" + string(salt))[:16])
}

// operatorToken is the leader's record of the token that is in force. Only the leader checks tokens.
type operatorToken struct {
	lead     *lead
	rotating sync.Mutex
	salt     atomic.Pointer[registry.OperatorSalt]
}

func (o *operatorToken) load(ctx context.Context, l *lead) error {
	salt, err := l.registry.OperatorSalt().Get(ctx)
	o.lead = l
	o.salt.Store(&salt)
	return err
}

func (o *operatorToken) secret() string { return operatorSecret(o.lead.authority, *o.salt.Load()) }

// Current implements operator.Token.
func (o *operatorToken) Current() identity.Token {
	return identity.Token{Kind: identity.Operator, Addrs: o.lead.advertised(), Fingerprint: o.lead.authority.Fingerprint(), Secret: o.secret()}
}

// Rotate implements operator.Token.
func (o *operatorToken) Rotate(ctx context.Context) (serversBehind []string, err error) {
	o.rotating.Lock()
	defer o.rotating.Unlock()
	salt := registry.OperatorSalt(rand.Text())
	if err := o.lead.registry.OperatorSalt().Set(ctx, salt); err != nil {
		return nil, err
	}
	o.salt.Store(&salt)
	o.lead.log.Warn().Msg("the operator's token has been rotated")
	if err := o.lead.announce(); err != nil {
		o.lead.log.Error().Err(err).Msg("cannot write the new token to server.json; commands on this machine need it in $GLEANER_TOKEN")
		serversBehind = o.lead.advertised()[:1]
	}
	return append(serversBehind, o.lead.awaitServers(ctx, reportedSalt, string(salt))...), nil
}

// knownSalt returns the salt of the operator's token, as this server last heard
// it from the leader.
func (s *server) knownSalt() registry.OperatorSalt {
	if l := s.leading.Load(); l != nil {
		return *l.token.salt.Load()
	} else if s.others == nil {
		return ""
	}
	return registry.OperatorSalt(s.others.toLeader.InForce().GetOperatorSalt())
}

// localToken is the operator's token, with an address on this machine.
func (s *server) localToken(salt registry.OperatorSalt) identity.Token {
	return identity.Token{Kind: identity.Operator, Addrs: []string{reachable(s.cluster)}, Fingerprint: s.authority.Fingerprint(), Secret: operatorSecret(s.authority, salt)}
}

// announced is the state of server.json, where commands on this machine find the token.
type announced struct {
	mu sync.Mutex
	// wanted is set while the server is ready. salt is nil until the file is written.
	wanted bool
	salt   *registry.OperatorSalt
}

// beginAnnouncing writes server.json, which announce then keeps up to date.
func (s *server) beginAnnouncing() error {
	s.announced.mu.Lock()
	s.announced.wanted = true
	s.announced.mu.Unlock()
	err := s.announce()
	if !disk.IsFull(err) {
		return err
	}
	s.log.Error().Err(err).Msg("the server's disk is full; free some space on it. Files can be read meanwhile, but commands on this machine cannot find the server")
	s.background(func(ctx context.Context) {
		for failed := true; failed && pace.Sleep(ctx, time.Second); {
			failed = s.announce() != nil
		}
	})
	return nil
}

func (s *server) announce() error {
	a := &s.announced
	a.mu.Lock()
	defer a.mu.Unlock()
	salt := s.knownSalt()
	if !a.wanted || (a.salt != nil && *a.salt == salt) {
		return nil
	}
	token := s.localToken(salt)
	running := api.Running{FTP: reachable(s.ftp), HTTP: reachable(s.http), Cluster: token.Addrs[0], Secret: token.Secret, Token: token.Encode()}
	if err := running.Write(s.settings.Dir); err != nil {
		return err
	}
	a.salt = &salt
	return nil
}

func (s *server) endAnnouncing() {
	s.announced.mu.Lock()
	defer s.announced.mu.Unlock()
	s.announced.wanted = false
	api.RemoveRunning(s.settings.Dir)
}

// announcedSalt returns the salt of the token which commands on this machine
// will find.
func (s *server) announcedSalt() registry.OperatorSalt {
	s.announced.mu.Lock()
	defer s.announced.mu.Unlock()
	if s.announced.salt == nil {
		return s.knownSalt()
	}
	return *s.announced.salt
}
