package s3

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/gleaner-grid/gleaner/internal/security/awsauth"
)

const (
	dialLimit = 4 * time.Second
	// stallLimit is how long the store may take or give no bytes.
	stallLimit = 30 * time.Second
	// joinFactor stretches the limit while the store joins an upload's parts,
	// which some do by copying them, in silence.
	joinFactor = 60
)

var errStalled = errors.New("the store stopped answering")

// stallTransport ends a request when the store stalls. Time spent waiting for our
// own source or reader does not count, so a throttled transfer may take any time.
type stallTransport struct {
	next    http.RoundTripper
	timeout time.Duration
}

func newTransport(secure bool, settings awsauth.Settings, timeout time.Duration) (http.RoundTripper, error) {
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	settings.Trust(transport)
	transport.DialContext = (&net.Dialer{Timeout: dialLimit}).DialContext
	transport.ResponseHeaderTimeout = 0
	return stallTransport{next: transport, timeout: timeout}, nil
}

func (w stallTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	timeout := w.timeout
	if request.Method == http.MethodPost && request.URL.Query().Has("uploadId") {
		timeout *= joinFactor
	}
	stall := func() { cancel(errStalled) }
	sending := &sentBody{ReadCloser: request.Body, timeout: timeout, timer: time.AfterFunc(timeout, stall)}
	request = request.WithContext(ctx)
	if request.Body != nil {
		request.Body = sending
	}
	response, err := w.next.RoundTrip(request)
	sending.answered()
	if err != nil {
		cancel(nil)
		return nil, err
	}
	noteRetryAfter(ctx, response)
	timer := time.AfterFunc(timeout, stall)
	timer.Stop()
	response.Body = &receivedBody{body: response.Body, timeout: timeout, timer: timer, cancel: cancel}
	return response, nil
}

// sentBody runs its timer between reads, until the store answers.
type sentBody struct {
	io.ReadCloser
	timeout time.Duration
	timer   *time.Timer

	mu   sync.Mutex
	done bool
}

func (b *sentBody) Read(p []byte) (int, error) {
	b.timer.Stop()
	n, err := b.ReadCloser.Read(p)
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.done {
		b.timer.Reset(b.timeout)
	}
	return n, err
}

func (b *sentBody) answered() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.done = true
	b.timer.Stop()
}

// receivedBody runs its timer during reads.
type receivedBody struct {
	body    io.ReadCloser
	timeout time.Duration
	timer   *time.Timer
	cancel  context.CancelCauseFunc
}

func (b *receivedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.timeout)
	defer b.timer.Stop()
	return b.body.Read(p)
}

func (b *receivedBody) Close() error {
	defer b.cancel(nil)
	return b.body.Close()
}
