package pi

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// notation is how an address is written.
type notation uint8

const (
	// none means that no reply with an address has been delayed.
	none notation = iota
	commas
	bars
)

func (n notation) format(addr netip.AddrPort) string {
	if n == bars {
		return fmt.Sprintf("|%s|%s|%d|", family(addr.Addr()), addr.Addr().WithZone(""), addr.Port())
	}
	return fmt.Sprintf("%s,%d,%d", strings.ReplaceAll(addr.Addr().String(), ".", ","), addr.Port()>>8, addr.Port()&0xff)
}

// passiveOptions holds what decides where the next passive channel ends. It can end on
// a benefactor only if the server knows the file before it names the address.
type passiveOptions struct {
	// delay is OPTS PASV AllowDelayed. delayedReply is then the notation in which the next transfer must give the address.
	delay        bool
	delayedReply notation
	// These are from PRET.
	willRetrieve core.Path
	willStore    bool
	// onlyEPSV is set by EPSV ALL.
	onlyEPSV bool
}

func errOnlyEPSV() error { return fault.New(fault.Sequence, "after EPSV ALL only EPSV is taken") }

func (s *session) checkNotation(n notation) error {
	switch {
	case n == commas && s.nextPassive.onlyEPSV:
		return errOnlyEPSV()
	case n == commas && !s.local.Is4():
		return fault.New(fault.Unsupported, "this command is for IPv4; use EPSV")
	}
	return nil
}

// listen opens a passive channel. No addresses and no error mean that it is delayed until the transfer.
func (s *session) listen(ctx context.Context, n notation, purpose transfer.Purpose) ([]netip.AddrPort, error) {
	s.nextPassive = passiveOptions{delay: s.nextPassive.delay, onlyEPSV: s.nextPassive.onlyEPSV}
	if err := s.checkNotation(n); err != nil {
		return nil, err
	}
	if s.nextPassive.delay {
		s.channel.Close()
		s.nextPassive.delayedReply = n
		return nil, nil
	}
	terms := s.terms
	terms.Security, _ = s.dataSecurity() // the transfer will refuse what is wrong
	return s.channel.Listen(ctx, terms, purpose)
}

func passiveDelayed() reply { return replyf(200, "Passive delayed.") }

func (s *session) passive(ctx context.Context, _ string) reply {
	purpose := transfer.Purpose{Upload: s.nextPassive.willStore, Blind: true}
	if p := s.nextPassive.willRetrieve; p != "" {
		// The file is opened only to see where it is, so nothing is logged.
		t := s.opts.Gateway.NewTransfer(gateway.Request{User: *s.user, Path: p, Log: zerolog.Nop()})
		defer t.Release(nil)
		if t.OpenRead(ctx) == nil {
			purpose.Download = &transfer.Download{Reading: t.Reading, Wanted: ranges.Of(0, t.Reading.Size())}
			purpose.Sealed = t.Reading.Key() != nil
		}
	}
	addrs, err := s.listen(ctx, commas, purpose)
	if len(addrs) == 0 {
		return s.outcome(err, passiveDelayed())
	}
	return replyf(227, "Entering Passive Mode (%s)", commas.format(addrs[0]))
}

// extendedPassive always ends on the front end, since its reply names no host.
func (s *session) extendedPassive(ctx context.Context, arg string) reply {
	arg = upperASCII(strings.TrimSpace(arg))
	switch arg {
	case "ALL":
		s.nextPassive.onlyEPSV = true
		return replyf(200, "Only EPSV is taken from now on.")
	case "", family(s.local):
	default:
		// Globus clients that may use IPv6 ask for it whatever they connected by.
		if !s.terms.Grid || arg != "2" {
			return wrongFamily(family(s.local))
		}
	}
	addrs, err := s.listen(ctx, bars, transfer.Purpose{})
	if len(addrs) == 0 {
		return s.outcome(err, passiveDelayed())
	}
	return replyf(229, "Entering Extended Passive Mode (|||%d|)", addrs[0].Port())
}

// stripedPassive's reply must hold no parenthesis, or it is read as EPSV's.
func (s *session) stripedPassive(ctx context.Context, arg string) reply {
	n := commas
	if arg != "" || !s.local.Is4() {
		n = bars
	}
	s.terms.Grid = true
	addrs, err := s.listen(ctx, n, transfer.Purpose{Upload: s.terms.Blocks, Striped: true, Blind: true})
	if len(addrs) == 0 {
		return s.outcome(err, passiveDelayed())
	}
	r := reply{code: 229, text: "Entering Striped Passive Mode."}
	for _, addr := range addrs {
		r.body = append(r.body, n.format(addr))
	}
	return r
}

// prepare is PRET, which names the transfer before PASV.
func (s *session) prepare(ctx context.Context, arg string) reply {
	verb, name, _ := strings.Cut(arg, " ")
	s.nextPassive.willRetrieve, s.nextPassive.willStore = "", false
	switch upperASCII(verb) {
	case "RETR":
		p, err := s.path(name)
		if err == nil {
			_, err = s.opts.Gateway.Stat(ctx, *s.user, p)
		}
		if err != nil {
			return s.refuse(err)
		}
		s.nextPassive.willRetrieve = p
	case "STOR", "APPE":
		s.nextPassive.willStore = true
	case "LIST", "NLST", "MLSD":
	default:
		return s.unsupported("PRET takes RETR, STOR, APPE, LIST, NLST or MLSD")
	}
	return replyf(200, "Send PASV.")
}

// readyChannel returns the terms of a transfer that can begin. It first sends
// the address of a passive channel whose reply was delayed.
func (s *session) readyChannel(ctx context.Context, purpose transfer.Purpose) (terms transfer.Terms, err error) {
	terms = s.terms
	terms.Sealed = purpose.Sealed
	if terms.Security, err = s.dataSecurity(); err != nil {
		return terms, err
	}
	delayedReply := s.nextPassive.delayedReply
	s.nextPassive.delayedReply = none
	if delayedReply != none {
		addrs, err := s.channel.Listen(ctx, terms, purpose)
		if err == nil {
			err = s.channel.Check(terms, !purpose.Upload)
		}
		if err != nil {
			return terms, err
		}
		code := replyCode(127)
		if delayedReply == bars {
			code = 129
		}
		s.control.send(replyf(code, "Entering Passive Mode (%s)", delayedReply.format(addrs[0])))
	}
	return terms, s.channel.Check(terms, !purpose.Upload)
}

// family is RFC 2428's number for an address's family.
func family(addr netip.Addr) string {
	if addr.Is4() {
		return "1"
	}
	return "2"
}

func wrongFamily(use string) reply {
	return replyf(522, "Network protocol not supported, use (%s)", use)
}
