package origin

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/html"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

const maxRedirects = 10

type web struct{ *Client }

func logIn(request *http.Request, prefix *url.URL) {
	request.Header.Del("Authorization")
	if password, _ := prefix.User.Password(); prefix.User != nil {
		request.SetBasicAuth(prefix.User.Username(), password)
	}
}

// ask sends one request, and follows those redirects that stay within the prefixes.
func (w web) ask(ctx context.Context, method string, u, prefix *url.URL, byteRange string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, u.String(), http.NoBody)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept-Encoding", "identity")
	request.Header.Set("User-Agent", "Gleaner")
	logIn(request, prefix)
	if byteRange != "" {
		request.Header.Set("Range", "bytes="+byteRange)
	}
	client := http.Client{Transport: w.web, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		_, _, prefix, err := w.route(next.URL.String())
		if err != nil {
			return fault.Wrap(fault.Permission, err, "a redirect is refused")
		} else if len(via) > maxRedirects {
			return fmt.Errorf("it redirects more than %d times", maxRedirects)
		}
		logIn(next, prefix)
		next.Header.Del("Referer")
		return nil
	}}
	reply, err := client.Do(request)
	if err != nil || reply.StatusCode == http.StatusOK || reply.StatusCode == http.StatusPartialContent {
		return reply, err
	}
	_ = reply.Body.Close()
	kind := fault.Unavailable
	switch reply.StatusCode {
	case http.StatusNotFound, http.StatusGone:
		kind = fault.NotFound
	case http.StatusUnauthorized, http.StatusForbidden:
		kind = fault.Permission
	case http.StatusRequestedRangeNotSatisfiable:
		kind = fault.Conflict
	}
	return nil, fault.New(kind, "the origin answered %d %s", reply.StatusCode, http.StatusText(reply.StatusCode))
}

// describe reads a file's Info from a reply's headers, and the offset at which its body begins.
func describe(reply *http.Response) (info Info, start core.Bytes, err error) {
	header := reply.Header
	info.Size, info.Ranged = Unknown, strings.EqualFold(header.Get("Accept-Ranges"), "bytes")
	info.ModTime, _ = http.ParseTime(header.Get("Last-Modified")) // or zero
	info.Tag = header.Get("ETag")
	if !strings.HasPrefix(info.Tag, `"`) {
		info.Tag += header.Get("Last-Modified")
	}
	if reply.StatusCode == http.StatusPartialContent {
		var last core.Bytes
		if n, _ := fmt.Sscanf(header.Get("Content-Range"), "bytes %d-%d/%d", &start, &last, &info.Size); n < 2 || start < 0 {
			return info, 0, fault.New(fault.Unavailable, "the origin's Content-Range is malformed")
		}
		info.Ranged = true
	} else if reply.ContentLength >= 0 {
		info.Size = core.Bytes(reply.ContentLength)
	}
	return info, start, nil
}

func (w web) stat(ctx context.Context, u, prefix *url.URL) (Info, error) {
	look := func(method, byteRange string) (Info, error) {
		reply, err := w.ask(ctx, method, u, prefix, byteRange)
		if err != nil {
			return Info{}, err
		}
		defer reply.Body.Close()
		if strings.HasSuffix(reply.Request.URL.Path, "/") {
			return Info{}, fault.New(fault.IsDir, "it is a directory")
		}
		info, _, err := describe(reply)
		return info, err
	}
	// Some servers show that they have ranges only when asked for one, an empty
	// file has none, and some refuse HEAD.
	info, err := look(http.MethodHead, "0-0")
	if fault.Is(err, fault.Conflict) {
		return look(http.MethodHead, "")
	} else if fault.Message(err) != "" && !fault.Is(err, fault.NotFound) && !fault.Is(err, fault.IsDir) {
		if info, err = look(http.MethodGet, "0-0"); fault.Is(err, fault.Conflict) {
			return look(http.MethodGet, "")
		}
	}
	return info, err
}

func (w web) open(ctx context.Context, u, prefix *url.URL, file Info, r ranges.Range) (io.ReadCloser, error) {
	byteRange := ""
	if file.Ranged && r.Length() < file.Size && r.End != Unknown {
		byteRange = fmt.Sprintf("%d-%d", r.Start, r.End-1)
	}
	reply, err := w.ask(ctx, http.MethodGet, u, prefix, byteRange)
	if err != nil {
		return nil, err
	}
	now, start, err := describe(reply)
	if now.Tag == "" { // not every kind of reply repeats it
		now.Tag = file.Tag
	}
	switch {
	case err != nil:
	case now.Differs(file):
		err = ErrChanged()
	case start > r.Start:
		err = fault.New(fault.Unavailable, "the origin sent another range than was asked for")
	default:
		return &skippingReader{reply.Body, r.Start - start}, nil
	}
	_ = reply.Body.Close()
	return nil, err
}

// skippingReader drops the bytes before a range, from a server that sends them anyway.
type skippingReader struct {
	io.ReadCloser
	skip core.Bytes
}

// Read gives nothing while it skips, so that each step counts as progress.
func (s *skippingReader) Read(p []byte) (int, error) {
	if s.skip == 0 {
		return s.ReadCloser.Read(p)
	}
	n, err := s.ReadCloser.Read(p[:min(core.Bytes(len(p)), s.skip)])
	s.skip -= core.Bytes(n)
	return 0, err
}

// list takes those links of an index page that lead one level down.
func (w web) list(ctx context.Context, u, prefix *url.URL) (items []Item, err error) {
	reply, err := w.ask(ctx, http.MethodGet, u, prefix, "")
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	page, text := reply.Request.URL, &io.LimitedReader{R: reply.Body, N: int64(maxListing)}
	if !strings.Contains(reply.Header.Get("Content-Type"), "html") {
		return nil, fault.New(fault.NotDir, "it is not an index page")
	}
	tokens := html.NewTokenizer(text)
	for tokens.Next() != html.ErrorToken {
		token := tokens.Token()
		for _, attribute := range token.Attr {
			link, err := page.Parse(attribute.Val)
			if token.Data != "a" || attribute.Key != "href" || err != nil || link.Host != page.Host || link.RawQuery != "" {
				continue
			}
			if name, below := strings.CutPrefix(link.Path, strings.TrimSuffix(page.Path, "/")+"/"); below {
				name, isDir := strings.CutSuffix(name, "/")
				items = append(items, Item{name, isDir})
			}
		}
	}
	err = tokens.Err()
	if text.N == 0 {
		return nil, errLongListing()
	} else if err == io.EOF { //nolint:errorlint // as the tokenizer has it
		err = nil
	}
	return items, err
}

func errLongListing() error {
	return fault.New(fault.Limit, "the directory's listing is longer than %d MiB; import its parts", maxListing/core.MiB)
}
