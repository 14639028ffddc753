package remote

import (
	"context"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// Sign implements wire.Keyring. A user's key stays in the front end to which it was delegated.
func (s *Server) Sign(ctx context.Context, r *wire.SignRequest) (*wire.Signature, error) {
	answer, err := s.ask(ctx, r.GetGrant(), &wire.Briefing{Sign: r})
	return &wire.Signature{Signature: answer.GetSignature()}, err
}

// CheckPeer implements wire.Keyring.
func (s *Server) CheckPeer(ctx context.Context, r *wire.CheckPeerRequest) (*wire.PeerAccepted, error) {
	_, err := s.ask(ctx, r.GetGrant(), &wire.Briefing{CheckPeer: r})
	return &wire.PeerAccepted{}, err
}

// grantor returns the front end that made a grant, or nil.
func (s *Server) grantor(grant string) *frontEnd {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.attached {
		if strings.HasPrefix(grant, f.GetId()) {
			return f
		}
	}
	return nil
}

func (s *Server) ask(ctx context.Context, grant string, question *wire.Briefing) (*wire.Answer, error) {
	f, answered := s.grantor(grant), make(chan *wire.Answer, 1)
	if f == nil {
		return nil, gateway.ErrEnded()
	}
	f.mu.Lock()
	f.asked++
	number := f.asked
	question.Question, f.answers[number] = number, answered
	f.mu.Unlock()
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.answers, number)
	}()
	for questions := f.questions; ; questions = nil {
		select {
		case questions <- question:
		case answer := <-answered:
			return answer, answer.GetFault().Err()
		case <-f.ctx.Done():
			return nil, errGone()
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
