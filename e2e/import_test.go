package e2e

import (
	"bytes"
	"fmt"
	"hash/adler32"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// cacheOf starts a store with one replica on four benefactors, which may import from under a prefix.
func cacheOf(b *testbed.Bed, prefix string, flags ...string) (keeper, []*testbed.Benefactor) {
	b.Helper()
	return keepOn(b, inFolder(b), 4, append([]string{"--origin", prefix, "--replicas", "1"}, flags...)...)
}

// offer puts a synthetic file in an origin's folder. Each seed has a time of its own.
func offer(b *testbed.Bed, dir, name string, seed uint64, size core.Bytes) []byte {
	path, when := filepath.Join(dir, name), time.Unix(1_700_000_000+int64(seed)*100, 0)
	b.WriteFile(path, testbed.Synthetic(seed, size))
	b.Must(os.Chtimes(path, when, when))
	return synthetic(seed, size)
}

// remote is a real server. sent, if it can tell, says how many bytes of files it has sent.
type remote struct {
	dir   string
	url   func(name string) string
	sent  func() core.Bytes
	flags []string
}

func remotes() map[string]func(grid) remote {
	logged := func(g grid, path, pattern string) func() core.Bytes {
		return func() (sum core.Bytes) {
			for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(g.ReadFile(path), -1) {
				n, _ := strconv.Atoi(string(match[1]))
				sum += core.Bytes(n)
			}
			return sum
		}
	}
	return map[string]func(grid) remote{
		"http": func(g grid) remote {
			web := g.Web()
			return remote{dir: web.Dir, url: web.URL, sent: func() core.Bytes { return core.Bytes(web.Sent.Load()) }}
		},
		"vsftpd": func(g grid) remote {
			server := g.Vsftpd(nil)
			return remote{dir: server.Dir, url: server.URL}
		},
		"globus": func(g grid) remote {
			server := g.Globus(nil)
			return remote{dir: server.Dir, url: server.URL, sent: logged(g, server.Log, `NBYTES=(\d+) .*TYPE=(?:ERET|RETR)`)}
		},
		"gsi": func(g grid) remote {
			server := g.GridGlobus(g.pki, 0, subjectOf("alice"))
			return remote{
				dir: server.Dir, url: func(name string) string { return server.GridURL("/" + name) },
				sent: logged(g, server.Log, `NBYTES=(\d+) .*TYPE=(?:ERET|RETR)`), flags: []string{"--grid-security", g.pki.Dir, "--origin-proxy", g.proxy},
			}
		},
		"s3": func(g grid) remote {
			server := g.S3()
			proxy := g.Proxy(server.Addr)
			return remote{dir: filepath.Join(server.Dir, "data"), sent: proxy.ObjectBytesRead, url: func(name string) string {
				return "s3://" + testbed.S3Bucket + "/data/" + name + "?endpoint=http://" + proxy.Addr
			}}
		},
	}
}

func TestImportReadsOnceAndPatchesOnlyHoles(t *testing.T) {
	t.Parallel()
	const size = 32*core.MiB - 777
	for name, start := range remotes() {
		t.Run(name, func(t *testing.T) {
			g := newGrid(t)
			from := start(g)
			content, small := offer(g.Bed, from.dir, "set/big.dat", 1, size), offer(g.Bed, from.dir, "set/deep/small.dat", 2, 100)
			offer(g.Bed, from.dir, "set/empty", 3, 0)
			k, donors := cacheOf(g.Bed, from.url("set/"), append(from.flags, "--chunk-size", "1MiB")...)
			fetched := func(most float64, work func()) {
				t.Helper()
				count := from.sent
				if count == nil { // a server that is cut off counts what its own kernel threw away
					count = func() core.Bytes { return k.status().OriginReadBytes }
				}
				before := count()
				work()
				if share := float64(count()-before) / float64(size); share > most || share < most/2 {
					t.Errorf("%.3f of the file was fetched, and the most is %v", share, most)
				}
			}
			fetched(1.05, func() {
				k.do("import", from.url("set/"), "gleaner:/set")
				k.reads("/set/big.dat", content)
				k.do("import", "-r", from.url("set"), "gleaner:/set")
			})
			k.reads("/set/deep/small.dat", small)
			k.reads("/set/empty", nil)
			donors[0].Kill()
			k.AwaitOnline(3)
			fetched(0.35, func() {
				got := g.Path("got")
				k.Run("globus-url-copy", "-p", "4", k.URL("/set/big.dat"), "file://"+got)
				k.want(bytes.Equal(g.ReadFile(got), content), "the patched file differs")
			})
			k.reads("/set/deep/small.dat", small) // its one chunk may have been there too
			now := k.settle()
			k.want(now.OriginReadBytes > size+size/8 && now.FilesNotDurable == 0 && len(k.objects()) == 0, "imports were flushed, or nothing was patched: %+v", now)
		})
	}
}

func TestImportOnFirstReadServesWhileItFetches(t *testing.T) {
	b := newBed(t)
	web := b.Web()
	content := offer(b, web.Dir, "f", 1, 40*chunkSize+5)
	k, _ := cacheOf(b, web.URL(""))
	for _, path := range []string{"/shared", "/own", "/summed", "/patched"} {
		k.do("import", "--lazy", web.URL("f"), "gleaner:"+path)
	}
	k.want(web.Sent.Load() == 0, "a lazy import read %d bytes", web.Sent.Load())

	// The end of the file is held back until a reader has had its start.
	gate := make(chan struct{})
	web.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.HasSuffix(r.Header.Get("Range"), fmt.Sprint("-", len(content)-1)) {
			<-gate
		}
		pass.ServeHTTP(w, r)
	})
	first, second := download(k.Login(), "RETR /shared"), download(k.Login(), "RETR /shared")
	k.eventually("the readers are being served", func() bool { return k.status().DownloadBytes > 0 })
	close(gate)
	k.arrives(first, content)
	k.arrives(second, content)
	k.want(web.Sent.Load() == int64(len(content)), "two readers fetched %d bytes of %d", web.Sent.Load(), len(content))

	k.want(k.cp("gleaner:/own", "-") == string(content), "cp gave other bytes")
	sum := k.Login().Do("CKSM ADLER32 0 -1 /summed", 213)
	k.want(strings.Contains(sum, fmt.Sprintf("%08x", adler32.Checksum(content))), "the checksum is %s", sum)
	k.send(k.Login(), "APPE /patched", []byte("more"))
	k.settle()
	k.Stop()
	k.Server.Start()
	k.AwaitOnline(4)
	k.want(web.During(func() { k.reads("/shared", content) }) == 0, "the cache did not outlast a restart")
	k.Must(os.Remove(filepath.Join(web.Dir, "f")))
	k.want(k.object(append(content, "more"...)) != "", "an import that was added to is not durable")
}

func TestImportFromOriginsThatOfferLess(t *testing.T) {
	b := newBed(t)
	web, addr := b.Web(), b.Addr()
	content := offer(b, web.Dir, "f", 1, 16*chunkSize+9)
	// Python's has no ranges. Ours is made to give no length and no time either.
	python := b.Start(testbed.Command{Args: []string{"python3", "-m", "http.server", "--bind", "127.0.0.1", addr[strings.LastIndex(addr, ":")+1:]}, Dir: web.Dir})
	web.Inject(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		if user, password, _ := r.BasicAuth(); user+":"+password != "ada:hidden-word" {
			w.WriteHeader(http.StatusUnauthorized)
		} else if r.Method == http.MethodGet {
			_, _ = w.Write(content)
		}
	})
	k, donors := cacheOf(b, "http://"+addr, "--origin", "http://ada:hidden-word@"+web.Addr, "--log-level", "debug")
	python.Until("it answers", func() error { return exec.Command("curl", "-sI", "http://"+addr).Run() })
	k.do("import", "http://"+addr+"/", "gleaner:/python")
	k.do("import", web.URL("f"), "gleaner:/bare")
	k.want(web.Sent.Load() == int64(len(content)) && strings.Count(python.Stderr(), "GET /f ") == 1, "more than one pass: %d bytes; %s", web.Sent.Load(), python.Stderr())
	donors[0].Kill()
	k.AwaitOnline(3)
	k.reads("/python/f", content)
	k.reads("/bare", content)
	k.want(!strings.Contains(k.Stderr()+donors[1].Stderr()+k.do("status", "--json"), "hidden-word"), "the origin's password is shown")
}

func TestImportKeepsToTheAllowedPrefixes(t *testing.T) {
	b := newBed(t)
	web, elsewhere := b.Web(), b.Web()
	content := offer(b, web.Dir, "open/f", 1, 100)
	offer(b, web.Dir, "open-not/f", 2, 100)
	web.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if to := map[string]string{"/open/in": "/open/f", "/open/up": "/open-not/f", "/open/out": elsewhere.URL("f")}[r.URL.Path]; to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	elsewhere.Inject(func(http.ResponseWriter, *http.Request, http.Handler) {
		t.Error("a server that is not allowed was asked")
	})
	k := keepIn(b, noPlace(), "--origin", web.URL("open"))
	for name, why := range map[string]string{"open-not/f": "--origin", "open/../open-not/f": "..", "open/%2e%2e/open-not/f": "..", "open/up": "redirect", "open/out": "redirect", "open/none": "404"} {
		got := k.try("import", web.URL(name), "gleaner:/f")
		k.want(got.Code != 0 && strings.Contains(got.Stderr, why), "%s: %+v", name, got)
	}
	k.do("import", web.URL("open/in"), "gleaner:/made/")
	k.reads("/made/in", content)
}

func TestABadOriginLeavesNothingBadInTheCache(t *testing.T) {
	b := newBed(t)
	web := b.Web()
	content := offer(b, web.Dir, "f", 1, 16*chunkSize)
	k, donors := cacheOf(b, web.URL(""), "--recall-wait", "2s")
	k.do("import", web.URL("f"), "gleaner:/f")
	donors[0].Kill()
	k.AwaitOnline(3)
	stalled := make(chan struct{})
	for _, fault := range []testbed.Fault{
		func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { w.WriteHeader(http.StatusBadGateway) },
		func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			testbed.Tamper(w, r, pass, func(body []byte) []byte { return body[:len(body)/2] })
		},
		func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			testbed.Tamper(w, r, pass, func(body []byte) []byte { return bytes.Repeat([]byte{'x'}, len(body)) })
		},
		func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			if r.Method == http.MethodGet {
				<-stalled
			}
			pass.ServeHTTP(w, r)
		},
	} {
		web.Inject(fault)
		got, code := download(k.Login(), "RETR /f")()
		k.want(code/100 == 4 && bytes.HasPrefix(content, got), "reply %d, after %d bytes", code, len(got))
	}
	web.Inject(nil)
	close(stalled)
	k.reads("/f", content)
}

func TestAChangedOriginIsNeverMixedIn(t *testing.T) {
	b := newBed(t)
	web := b.Web()
	offer(b, web.Dir, "f", 1, 16*chunkSize)
	k, donors := cacheOf(b, web.URL(""), "--origin-recheck", "1h")
	k.do("import", web.URL("f"), "gleaner:/f")
	donors[0].Kill()
	k.AwaitOnline(3)
	second, got := offer(b, web.Dir, "f", 2, 17*chunkSize), b.Path("got")
	k.Run("curl", "-sS", "-o", got, k.URL("/f"))
	k.want(bytes.Equal(b.ReadFile(got), second), "curl did not get the new file")

	// It changes in the middle of a body, whose headers were still the old ones.
	k.do("import", "--lazy", web.URL("f"), "gleaner:/lazy")
	var third []byte
	var once sync.Once
	// brokenOff holds the origin's fault back until the reader has been given a byte.
	var begun atomic.Bool
	held := func() {
		for began := time.Now(); !begun.Load() && time.Since(began) < testbed.Patience; {
			time.Sleep(time.Millisecond)
		}
	}
	brokenOff := func() (partial []byte, code int) {
		begun.Store(false)
		c := k.Login()
		data := c.Passive()
		c.Do("RETR /lazy", 1)
		begun.Store(true)
		partial, _ = io.ReadAll(data)
		code, _ = c.Reply()
		return partial, code
	}
	web.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method != http.MethodGet || strings.HasPrefix(r.Header.Get("Range"), "bytes=0-") {
			pass.ServeHTTP(w, r)
			return
		}
		testbed.Tamper(w, r, pass, func(body []byte) []byte {
			held()
			once.Do(func() { third = offer(b, web.Dir, "f", 3, 17*chunkSize) })
			return make([]byte, len(body))
		})
	})
	partial, code := brokenOff()
	k.want(code/100 == 4 && bytes.HasPrefix(second, partial), "reply %d, after %d bytes", code, len(partial))
	web.Inject(nil)
	resume := func(want int) {
		t.Helper()
		resuming := k.Login()
		resuming.Do("REST 100", 350)
		_, code = download(resuming, "RETR /lazy")()
		k.want(code == want, "a resume got %d, not %d", code, want)
	}
	resume(554)
	once.Do(func() {})
	k.Run("curl", "-sS", "--interface", "127.0.0.2", "-o", got, k.URL("/lazy"))
	download(k.Login(), "ERET P 0 10 /lazy")()
	resume(554)
	k.reads("/lazy", third)
	resume(226)

	// The origin fails in the middle, and changes only afterwards.
	k.do("import", "--lazy", "--refresh", web.URL("f"), "gleaner:/lazy")
	web.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method != http.MethodGet || strings.HasPrefix(r.Header.Get("Range"), "bytes=0-") {
			pass.ServeHTTP(w, r)
		} else {
			held()
			w.WriteHeader(http.StatusBadGateway)
		}
	})
	_, code = brokenOff()
	k.want(code/100 == 4, "reply %d", code)
	web.Inject(nil)
	offer(b, web.Dir, "f", 4, 17*chunkSize)
	resume(554)

	k.send(k.Login(), "STOR /lazy", []byte("my own"))
	wantFailure(b, k.try("import", web.URL("f"), "gleaner:/lazy"), 1, "--refresh")
	k.reads("/lazy", []byte("my own"))
}

func TestImportsFollowTheirPolicy(t *testing.T) {
	b := newBed(t)
	web := b.Web()
	content := offer(b, web.Dir, "f", 1, 64*chunkSize)
	k, donors := cacheOf(b, web.URL(""))
	k.folderWith("/prefix", "--imports", "prefix")
	k.folderWith("/durable", "--imports", "durable")
	web.InAll.Store(40_000_000) // a third of what clients are taken to read at
	k.do("import", web.URL("f"), "gleaner:/prefix/")
	isPrefix := func() bool { n := len(replicasOn(donors...)); return n > 32 && n < 64 }
	k.eventually("only a prefix is kept", isPrefix)
	streamed := web.During(func() { k.reads("/prefix/f", content) })
	k.want(streamed > 0 && streamed < 32*chunkSize, "a read fetched %d bytes", streamed)

	web.InAll.Store(0)
	k.do("import", "--lazy", web.URL("f"), "gleaner:/pinned")
	k.do("pin", "/pinned", "--wait")
	k.do("import", "--lazy", web.URL("f"), "gleaner:/durable/")
	k.settle()
	k.want(len(k.objects()) == 1 && k.object(content) != "", "the tier holds %q", k.objects())
	next, printed := k.recovered("--origin", web.URL(""))
	k.want(strings.Contains(printed, "Imported files: 2."), "recover printed %s", printed)
	next.reads("/pinned", content)
	next.want(web.During(func() { next.reads("/durable/f", content) }) == 0, "a durable import was fetched from its origin")
}
