package remote

import (
	"context"
	"net/netip"
	"time"

	"github.com/gleaner-grid/gleaner/dtp"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// outcomeWait is how long a cancelled order may take to tell what it has done.
const outcomeWait = 15 * time.Second

// benefactor is a dtp.Benefactor whose stream ends at the leader.
type benefactor struct {
	link      *link
	described *wire.Reachable
}

// Reach returns nil for a benefactor that is not connected.
func (c *Client) Reach(id core.NodeID) dtp.Benefactor {
	c.mu.Lock()
	defer c.mu.Unlock()
	if b := c.benefactors[id]; b != nil {
		return b
	}
	return nil
}

// Serves reports whether a benefactor's chunk service is at addr.
func (c *Client) Serves(addr netip.AddrPort) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	text := addr.String()
	for _, b := range c.benefactors {
		if b.Addr() == text {
			return true
		}
	}
	return false
}

// Online counts the benefactors.
func (c *Client) Online() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.benefactors)
}

// Receivers returns none if the leader cannot say.
func (c *Client) Receivers(striped bool) []core.NodeID {
	reply, _ := c.timed.Receivers(context.Background(), &wire.ReceiversRequest{Striped: striped})
	return wire.Map(reply.GetShares(), func(s *wire.Share) core.NodeID { return s.Core().Node })
}

// Encrypts is true if the leader cannot say.
func (c *Client) Encrypts() bool {
	reply, err := c.timed.Encrypts(context.Background(), &wire.Done{})
	return reply.GetYes() || err != nil
}

func (b *benefactor) String() string    { return b.described.GetName() }
func (b *benefactor) Addr() string      { return b.described.GetAddr() }
func (b *benefactor) SameMachine() bool { return b.described.GetSameMachine() }

func (b *benefactor) DataHost() netip.Addr {
	host, _ := netip.ParseAddr(b.described.GetDataHost()) // with none, it takes no passive channel
	return host
}

func (b *benefactor) Do(ctx context.Context, order *wire.DataOrder, progress func(core.Bytes)) (*wire.DataResult, error) {
	lasting, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	stream, err := b.link.rpc.Order(lasting)
	if err != nil {
		return nil, explain(ctx, err)
	}
	_ = stream.Send(&wire.NodeOrder{Node: b.described.GetNode(), Order: order}) // Recv gets the reason
	defer context.AfterFunc(ctx, func() {
		_ = stream.CloseSend() // it never fails
		time.AfterFunc(outcomeWait, end)
	})()
	for {
		report, err := stream.Recv()
		if err != nil {
			return nil, explain(ctx, err)
		}
		if outcome := report.GetOutcome(); outcome != nil {
			err = outcome.GetFault().Err()
			if fault.Is(err, fault.Interrupted) && ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			return outcome.GetData(), err
		} else if progress != nil {
			progress(core.Bytes(report.GetProgress().GetBytes()))
		}
	}
}
