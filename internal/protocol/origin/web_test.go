package origin

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

const alphabet = "abcdefghijklmnopqrstuvwxyz"

func serveWeb(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func serveAlphabet(w http.ResponseWriter, r *http.Request) {
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(alphabet))
}

func statFile(t *testing.T, c *Client, url string) Info {
	t.Helper()
	info, err := c.Stat(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	return info
}

func readRange(t *testing.T, c *Client, file Info, start, end core.Bytes) (string, error) {
	body, err := c.Open(t.Context(), file, ranges.Range{Start: start, End: end})
	if err != nil {
		return "", err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	return string(data), err
}

func TestARangeIsReadFromAnyKindOfWebServer(t *testing.T) {
	for name, server := range map[string]struct {
		serve  http.HandlerFunc
		ranged bool
	}{
		"with ranges":    {serveAlphabet, true},
		"without ranges": {func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, alphabet) }, false},
		"without HEAD": {func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodHead {
				w.WriteHeader(http.StatusMethodNotAllowed)
				return
			}
			serveAlphabet(w, r)
		}, true},
	} {
		url := serveWeb(t, server.serve)
		c := newClient(t, url)
		file := statFile(t, c, url+"/a")
		if got, err := readRange(t, c, file, 3, 7); file.Size != 26 || file.Ranged != server.ranged || got != "defg" || err != nil {
			t.Errorf("%s: %+v gave %q, %v", name, file, got, err)
		}
	}
}

func TestAChangedFileIsNotRead(t *testing.T) {
	for _, header := range []string{"ETag", "Last-Modified"} {
		var version atomic.Int64
		url := serveWeb(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set(header, fmt.Sprintf(`"%d"`, version.Load()))
			serveAlphabet(w, r)
		})
		c := newClient(t, url)
		file := statFile(t, c, url+"/a")
		if statFile(t, c, url+"/a").Differs(file) {
			t.Errorf("%s: an unchanged file differs", header)
		}
		version.Add(1)
		if got, err := readRange(t, c, file, 3, 7); !fault.Is(err, fault.Conflict) || !statFile(t, c, url+"/a").Differs(file) {
			t.Errorf("%s: a changed file gave %q, %v", header, got, err)
		}
	}
}

func TestABodyThatEndsEarlyIsAnOutage(t *testing.T) {
	url := serveWeb(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "26")
		_, _ = io.WriteString(w, alphabet[:10])
	})
	c := newClient(t, url)
	if got, err := readRange(t, c, statFile(t, c, url+"/a"), 0, 26); !fault.Is(err, fault.Unavailable) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAStatusGivesItsKindAndNotTheQuery(t *testing.T) {
	for status, want := range map[int]fault.Kind{404: fault.NotFound, 410: fault.NotFound, 403: fault.Permission, 503: fault.Unavailable} {
		url := serveWeb(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
		if _, err := newClient(t, url).Stat(t.Context(), url+"/a?key=secret"); !fault.Is(err, want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("status %d gave %v, want kind %q", status, err, want)
		}
	}
}

func TestRedirectsStayWithinThePrefixes(t *testing.T) {
	url := serveWeb(t, func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		if (password == "secret") != strings.HasPrefix(r.URL.Path, "/private/") || r.URL.Path == "/outside" {
			t.Errorf("%s was requested, with the password %q", r.URL.Path, password)
		}
		if to := map[string]string{"/private/in": "/public/a", "/private/out": "/outside", "/public/loop": "/public/loop"}[r.URL.Path]; to != "" {
			http.Redirect(w, r, to, http.StatusFound)
			return
		}
		serveAlphabet(w, r)
	})
	c := newClient(t, url+"/public/", strings.Replace(url, "//", "//ada:secret@", 1)+"/private/")
	for path, want := range map[string]fault.Kind{"/private/in": "", "/private/out": fault.Permission, "/public/loop": fault.Unavailable} {
		if _, err := c.Stat(t.Context(), url+path); fault.KindOf(err) != want {
			t.Errorf("%s gave %v, want kind %q", path, err, want)
		}
	}
}

func TestAnIndexPageListsWhatIsOneLevelDown(t *testing.T) {
	url := serveWeb(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/set/" {
			serveAlphabet(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/html")
		for _, link := range []string{"../", "./", "?sort=name", "a%20b", "a%20b", "/set/c", "sub/", "sub/deep", "/other", "//elsewhere.example/set/d"} {
			_, _ = fmt.Fprintf(w, "<a href=%q>link</a>", link)
		}
	})
	c := newClient(t, url)
	if items, err := c.List(t.Context(), url+"/set/"); err != nil || !slices.Equal(items, []Item{{"a b", false}, {"c", false}, {"sub", true}}) {
		t.Errorf("the listing is %v, %v", items, err)
	}
	if _, err := c.Stat(t.Context(), url+"/set/"); !fault.Is(err, fault.IsDir) {
		t.Errorf("Stat of a directory gave %v", err)
	}
	if _, err := c.List(t.Context(), url+"/set/c"); !fault.Is(err, fault.NotDir) {
		t.Errorf("List of a file gave %v", err)
	}
}
