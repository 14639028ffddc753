package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
)

// Client calls the API on the cluster port, over TLS with the token's fingerprint.
type Client struct {
	transport *http.Transport
	secret    string
}

// NewClient returns a client that has not yet connected. unreachable, if not
// nil, stands in for any failure to connect.
func NewClient(token identity.Token, unreachable error) *Client {
	return &Client{secret: token.Secret, transport: &http.Transport{
		DisableKeepAlives: true,
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := wire.DialTLS(ctx, token.Addrs, identity.FingerprintTLS(token.Fingerprint), "http/1.1")
			if err == nil {
				return conn, nil
			} else if errors.Is(err, wire.ErrNoLeader) {
				return nil, err
			}
			return nil, cmp.Or(unreachable, err)
		},
	}}
}

// Call makes one request.
func (r Route[Request, Reply]) Call(ctx context.Context, c *Client, request Request) (reply Reply, err error) {
	body, err := r.Open(ctx, c, request)
	if err != nil {
		return reply, err
	}
	defer body.Close()
	return reply, json.NewDecoder(body).Decode(&reply)
}

// Open makes one request, and returns the reply's bytes.
func (r Route[Request, Reply]) Open(ctx context.Context, c *Client, request Request) (reply io.ReadCloser, err error) {
	var body io.Reader
	if r.Method != http.MethodGet {
		text, err := json.Marshal(request)
		if err != nil {
			return reply, err
		}
		body = bytes.NewReader(text)
	}
	call, err := http.NewRequestWithContext(ctx, r.Method, "https://"+identity.ServerName+r.Path, body)
	if err != nil {
		return reply, err
	}
	call.Header.Set("Authorization", "Bearer "+c.secret)
	call.Header.Set("Content-Type", "application/json")
	answer, err := c.transport.RoundTrip(call)
	if err != nil {
		return reply, err
	}
	if answer.StatusCode == http.StatusOK {
		return answer.Body, nil
	}
	defer answer.Body.Close()
	var refusal Error
	if err := json.NewDecoder(answer.Body).Decode(&refusal); err != nil {
		return reply, fault.New(fault.Unsupported, "the server answered %q; is it older than this program?", answer.Status)
	}
	return reply, fault.New(refusal.Kind, "%s", refusal.Message)
}
