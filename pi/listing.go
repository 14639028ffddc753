package pi

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
	"github.com/gleaner-grid/gleaner/internal/transfer"
)

// listPage is how many entries a listing holds in memory.
const listPage = store.MaxPage

// listing calls emit for each entry, with the name to show.
type listing func(emit func(e core.Entry, name string) error) error

// openDir reads the first page at once, so that a refusal comes before the 150.
func (s *session) openDir(ctx context.Context, dir core.Path) (listing, error) {
	page, err := s.opts.Gateway.List(ctx, *s.user, dir, "", listPage)
	return func(emit func(core.Entry, string) error) (err error) {
		for err == nil {
			for _, e := range page {
				if err := emit(e, e.Name); err != nil {
					return err
				}
			}
			if len(page) < listPage {
				return nil
			}
			page, err = s.opts.Gateway.List(ctx, *s.user, dir, page[len(page)-1].Name, listPage)
		}
		return err
	}, err
}

// openListing takes what people give LIST and NLST: a directory, a file or a
// pattern, perhaps after options meant for ls. A name that exists always wins.
func (s *session) openListing(ctx context.Context, arg string) (listing, error) {
	p, err := s.path(arg)
	if err != nil {
		return nil, err
	}
	entry, err := s.opts.Gateway.Stat(ctx, *s.user, p)
	switch {
	case err == nil && entry.IsDir:
		return s.openDir(ctx, p)
	case err == nil:
		return func(emit func(core.Entry, string) error) error { return emit(entry, arg) }, nil
	case !fault.Is(err, fault.NotFound):
		return nil, err
	case strings.HasPrefix(arg, "-"):
		_, rest, _ := strings.Cut(arg, " ")
		return s.openListing(ctx, rest)
	case !strings.ContainsAny(p.Base(), "*?["):
		return nil, err
	}
	all, err := s.openDir(ctx, p.Dir())
	prefix, _ := path.Split(arg)
	return func(emit func(core.Entry, string) error) error {
		return all(func(e core.Entry, name string) error {
			if matched, _ := path.Match(p.Base(), name); matched { // a bad pattern matches nothing
				return emit(e, prefix+name)
			}
			return nil
		})
	}, err
}

func (s *session) listLong(ctx context.Context, arg string) reply {
	list, err := s.openListing(ctx, arg)
	return s.sendListing(ctx, list, err, longLineOf)
}

func (s *session) listNames(ctx context.Context, arg string) reply {
	list, err := s.openListing(ctx, arg)
	return s.sendListing(ctx, list, err, func(_ core.Entry, name string) string { return name })
}

func (s *session) listFacts(ctx context.Context, dir core.Path) reply {
	list, err := s.openDir(ctx, dir)
	if fault.Is(err, fault.NotDir) {
		err = fault.New(fault.Invalid, "Not a directory; use MLST for a file") // RFC 3659 wants 501
	}
	return s.sendListing(ctx, list, err, s.factLine)
}

func (s *session) sendListing(ctx context.Context, list listing, err error, format func(core.Entry, string) string) reply {
	var terms transfer.Terms
	if err == nil {
		terms, err = s.readyChannel(ctx, transfer.Purpose{})
	}
	if err == nil {
		err = s.channel.SendText(ctx, terms, func(w io.Writer) error {
			return list(func(e core.Entry, name string) error {
				_, err := io.WriteString(w, format(e, name)+"\r\n")
				return err
			})
		}, s.begin(""))
	}
	return s.outcome(err, replyf(226, "Listing sent."))
}

// listOnControl is MLSC: MLSD with no data connection, sent a part at a time.
func (s *session) listOnControl(ctx context.Context, dir core.Path) reply {
	const partSize = 8 << 10
	list, err := s.openDir(ctx, dir)
	if err != nil {
		return s.refuse(err)
	}
	part := "250-Listing\r\n"
	err = list(func(e core.Entry, name string) (err error) {
		part += " " + s.factLine(e, name) + "\r\n"
		if len(part) >= partSize {
			part, err = "", s.control.sendLines(part, false)
		}
		return err
	})
	if err == nil && part != "" {
		err = s.control.sendLines(part, false)
	}
	if err != nil {
		// The reply has begun as a success; only hanging up can say otherwise.
		s.closed = true
		return reply{}
	}
	return replyf(250, "End.")
}

// longLineOf writes what ls -l would, in UTC.
func longLineOf(e core.Entry, name string) string {
	const halfYear = 182 * 24 * time.Hour
	layout := "Jan _2 15:04"
	if age := time.Since(e.ModTime); age > halfYear || age < -time.Hour {
		layout = "Jan _2  2006"
	}
	mode := []byte(fs.FileMode(e.Mode & 0o777).String())
	if e.IsDir {
		mode[0] = 'd'
	}
	special := func(bit core.Mode, at int, withSearch, without byte) {
		switch {
		case e.Mode&bit == 0:
		case mode[at] == 'x':
			mode[at] = withSearch
		default:
			mode[at] = without
		}
	}
	special(0o2000, 6, 's', 'S')
	special(0o1000, 9, 't', 'T')
	owner, group := visible.Text(string(e.Owner)), visible.Text(string(e.Group))
	return fmt.Sprintf("%s %3d %-8s %-8s %12d %s %s", mode, 1, owner, group, e.Size, e.ModTime.UTC().Format(layout), name)
}
