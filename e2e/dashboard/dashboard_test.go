// Package dashboard tests the dashboard in headless Chromium, against a real
// server that holds synthetic files. SCREENSHOTS=DIR saves a picture of each page.
package dashboard

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// oddNames are names of files, and how each should read.
var oddNames = map[string]string{
	`<img src=x onerror="alert(1)">`: `<img src=x onerror="alert(1)">`,
	`50%25 a+b #1?path=x&y='z'`:      `50%25 a+b #1?path=x&y='z'`,
	"report\u202etxt.exe":            `report\u202etxt.exe`,
	"caf\xe9":                        `caf\xe9`,
	"two  spaces, größe":             "two  spaces, größe",
	strings.Repeat("w", 255):         strings.Repeat("w", 255),
}

func TestDashboard(t *testing.T) {
	var gleaner testbed.Binary
	t.Cleanup(gleaner.Remove)
	bed := testbed.New(t)
	bed.Peer("chromium")
	server := bed.Serve(testbed.Serve{
		Program: gleaner.Path(bed), Flags: []string{"--benefactors", "0", "--chunk-size", "256KiB", "--offline-after", "2s"},
	})
	b := newBrowser(bed, server.Printed(`Dashboard: http://(\S+)`))

	logIn(b, server.Password)
	for page, empty := range map[string]string{"": "No benefactor is online", "benefactors": "No benefactors yet", "risk": "No file is at risk"} {
		b.open("/" + page)
		b.expect("main", empty)
		b.inspect("empty-" + page)
	}

	b.open("/benefactors")
	b.follow("#add button")
	b.inspect("join")
	_, token, _ := strings.Cut(b.text("#add pre"), "--join ")
	var desktops []*testbed.Benefactor
	for i := range 4 {
		desktops = append(desktops, server.Donate(1, "--join", token, "--name", fmt.Sprint("desk-", i), "--domain", fmt.Sprint("room-", i))...)
	}
	if strings.Contains(server.Stderr(), token) {
		t.Error("the join token is in the log")
	}

	ftp := server.Login()
	ftp.Do("MKD odd", 257)
	for name := range oddNames {
		store(bed, ftp, "odd/"+name, 100)()
	}
	store(bed, ftp, "striped.dat", 6*core.MiB)()
	server.AwaitQuiet()
	desktops[0].Kill()
	server.AwaitOnline(3)

	b.follow(`nav [href="/benefactors"]`)
	b.expect("tbody tr:first-child", "desk-0", "Absent")
	b.expect("tbody tr:last-child", "desk-3", "Online")
	b.inspect("benefactors")
	watchReturn(b, desktops[0])

	for _, desktop := range desktops {
		desktop.Kill()
	}
	server.AwaitOnline(0)
	b.open("/risk")
	b.inspect("risk")
	shown := b.texts("tbody bdi")
	for _, name := range oddNames {
		if !slices.Contains(shown, "/odd/"+name) {
			t.Errorf("%q is not among %q", name, shown)
		}
	}

	b.follow("header button")
	b.open("/benefactors")
	b.expect("main button", "Log in")
}

// store sends a file, which is complete only once finish is called.
func store(b *testbed.Bed, ftp *testbed.Control, path string, size core.Bytes) (finish func()) {
	data := ftp.Passive()
	ftp.Do("STOR "+path, 1)
	_, err := io.Copy(data, testbed.Synthetic(1, size))
	b.Must(err)
	return func() {
		b.Must(data.Close())
		ftp.Expect(226)
	}
}

func logIn(b *browser, password string) {
	b.open("/benefactors")
	b.inspect("login")
	b.fill("user", "gleaner")
	b.fill("password", password)
	b.follow("main button")
	b.expect("nav [aria-current]", "Benefactors")
}

// watchReturn sees a benefactor come back, with no reload.
func watchReturn(b *browser, desktop *testbed.Benefactor) {
	b.open("/")
	b.expect("#health", "offline")
	b.inspect("overview")
	b.do(chromedp.EmulateViewport(phone, windowHeight/2))
	run(b, chromedp.Evaluate[bool](`scrollTo(0, 40), document.querySelector("header button").focus({preventScroll: true}), true`))
	desktop.Restart()
	run(b, chromedp.Poll[bool](`document.getElementById("figures").textContent.includes("4 of 4")`))
	if !run(b, chromedp.Evaluate[bool](`scrollY > 0 && document.activeElement.matches("header button")`)) {
		b.Fatalf("a refresh lost the scroll position or the focus")
	}
}
