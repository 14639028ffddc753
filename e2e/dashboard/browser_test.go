package dashboard

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const desktop, phone, windowHeight = 1280, 390, 800

// flaws lists what is wrong with the layout of a page.
const flaws = `[
	...(document.documentElement.scrollWidth > document.documentElement.clientWidth ? ["it scrolls sideways"] : []),
	...[...document.querySelectorAll("input:not([type=hidden]), select")].filter(e => !e.labels.length).map(e => e.name + " has no label"),
	...[...document.images].filter(e => !e.naturalWidth).map(e => "the image " + e.alt + " is broken"),
]`

// browser is a headless Chromium that objects to console errors, and to requests for anything but its site.
type browser struct {
	*testbed.Bed
	ctx  context.Context
	site string

	mu         sync.Mutex
	complaints []string
}

func newBrowser(bed *testbed.Bed, addr string) *browser {
	// As root, chromedp turns the sandbox off by itself.
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(bed.Peer("chromium")), chromedp.DisableGPU, chromedp.Env("HOME="+bed.Home()),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	bed.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	bed.Cleanup(closeTab)
	b := &browser{Bed: bed, ctx: ctx, site: "http://" + addr}
	b.Must(chromedp.Listen(ctx, b.hear))
	b.do(chromedp.EmulateViewport(desktop, windowHeight))
	return b
}

func (b *browser) hear(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		if url := e.Request.URL; !strings.HasPrefix(url, b.site+"/") && !strings.HasPrefix(url, "data:") {
			b.complaints = append(b.complaints, "a request for "+url)
		}
	case *runtime.EventExceptionThrown:
		b.complaints = append(b.complaints, (&chromedp.ExceptionError{ExceptionDetails: e.ExceptionDetails}).Error())
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" {
			b.complaints = append(b.complaints, e.Entry.Text+" at "+e.Entry.URL)
		}
	}
}

// heard returns the complaints since it was last called.
func (b *browser) heard() (complaints []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	complaints, b.complaints = b.complaints, nil
	return complaints
}

func run[T any](b *browser, action chromedp.Action[T]) T {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testbed.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	b.Must(err)
	return result
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	run(b, chromedp.Steps(steps...))
}

func (b *browser) open(path string) {
	b.Helper()
	b.do(chromedp.Navigate(b.site + path))
}

// follow clicks on something that loads a page.
func (b *browser) follow(selector string) {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testbed.Patience)
	defer cancel()
	_, err := chromedp.RunResponse(ctx, chromedp.Click(chromedp.CSS(selector)))
	b.Must(err)
}

func (b *browser) fill(id, text string) {
	b.Helper()
	b.do(chromedp.SetValue(chromedp.ID(id), text))
}

// texts returns the text of each element that matches.
func (b *browser) texts(selector string) []string {
	b.Helper()
	return run(b, chromedp.Evaluate[[]string]("[...document.querySelectorAll(`"+selector+"`)].map(e => e.textContent)"))
}

func (b *browser) text(selector string) string {
	b.Helper()
	return strings.Join(strings.Fields(strings.Join(b.texts(selector), " ")), " ")
}

func (b *browser) expect(selector string, phrases ...string) {
	b.Helper()
	text := b.text(selector)
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			b.Fatalf("%s lacks %q: it has %q, on the page %q", selector, phrase, text, b.text("main"))
		}
	}
}

// inspect checks the open page at both widths.
func (b *browser) inspect(page string) {
	b.Helper()
	for _, screen := range []struct {
		name, scheme string
		width        int64
	}{{"phone", "dark", phone}, {"desktop", "light", desktop}} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
		})
		b.Must(err)
		b.do(chromedp.EmulateViewport(screen.width, windowHeight))
		if dir := os.Getenv("SCREENSHOTS"); dir != "" {
			b.Must(os.WriteFile(filepath.Join(dir, page+"-"+screen.name+".png"), run(b, chromedp.FullScreenshot(100)), 0o600))
		}
		if wrong := append(run(b, chromedp.Evaluate[[]string](flaws)), b.heard()...); len(wrong) > 0 {
			b.Fatalf("%s on a %s: %q", page, screen.name, wrong)
		}
	}
}
