package stage

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

const (
	noRank      = -1
	peerDial    = 3 * time.Second
	peerStreams = 2
)

// source is the store or a peer, as the fetch measures it.
type source struct {
	busy int
	// taken counts its blocks since its measurement last began. The first is not a fair sample.
	taken int
	// rate is of one connection, in bytes a second, or 0.
	rate float64
}

func (s *source) note(bytes int, took time.Duration) {
	s.taken++
	if s.taken > 1 || s.rate == 0 {
		now := float64(bytes) / max(took, time.Microsecond).Seconds()
		if s.taken == 2 || s.rate == 0 {
			s.rate = now
		}
		s.rate += (now - s.rate) / 4
	}
}

func (s *source) exploring() bool { return s.taken < 2 }

// peer is another site. Apart from transport, only the fetch's goroutine uses it.
type peer struct {
	*wire.Peer
	source
	transport *http.Transport
	// offers holds the blocks that it has and that may be wanted, by part.
	offers [][]blockID
	// listening is set while its announcements are being read. After a failure it is
	// not used until retryAt, and never again if it sentBadBlock.
	listening    bool
	hangUp       context.CancelFunc
	retryAt      time.Time
	sentBadBlock bool
}

func newPeer(described *wire.Peer) *peer {
	return &peer{Peer: described, transport: &http.Transport{
		DialContext: (&net.Dialer{Timeout: peerDial}).DialContext, TLSHandshakeTimeout: peerTimeout, ResponseHeaderTimeout: peerTimeout,
		MaxIdleConnsPerHost: peerStreams, DisableCompression: true,
		TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS13, InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
			if !ed25519.PublicKey(described.GetPin()).Equal(state.PeerCertificates[0].PublicKey) {
				return errors.New("it is not the site that the server named")
			}
			return nil
		}},
	}}
}

func (p *peer) get(ctx context.Context, version, what string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+p.GetAddr()+routePrefix+version+"/"+what, http.NoBody)
	if err != nil {
		return nil, err
	}
	request.Header.Set(ticketHeader, p.GetTicket())
	reply, err := p.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	} else if reply.StatusCode != http.StatusOK {
		_ = reply.Body.Close()
		return nil, errors.New(reply.Status)
	}
	return reply.Body, nil
}

// listen passes on the blocks that the peer announces, until it hangs up or has announced most of them.
func (p *peer) listen(ctx context.Context, version string, most int, hear func([]blockID)) {
	body, err := p.get(ctx, version, haveRoute)
	if err != nil {
		return
	}
	defer body.Close()
	var batch []blockID
	var number [4]byte
	for numbers := bufio.NewReader(body); most >= 0; most-- {
		if _, err := io.ReadFull(numbers, number[:]); err != nil {
			return
		}
		batch = append(batch, blockID(binary.BigEndian.Uint32(number[:])))
		if numbers.Buffered() < len(number) {
			hear(batch)
			batch = nil
		}
	}
}

func (p *peer) read(ctx context.Context, version string, i blockID, into []byte) error {
	body, err := p.get(ctx, version, strconv.FormatUint(uint64(i), 10))
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.ReadFull(body, into)
	return err
}
