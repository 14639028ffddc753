// Package dashboard tests the dashboard in headless Chromium, against a real
// server that holds synthetic files. SCREENSHOTS=DIR saves a picture of each page.
package dashboard

import (
	"fmt"
	"io"
	"maps"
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
		Program: gleaner.Path(bed), Flags: []string{
			"--benefactors", "0", "--chunk-size", "256KiB", "--offline-after", "2s",
			"--repair-budget", "16Mbps", "--durable-write-budget", "80Mbps", "--durable-read-budget", "40Mbps",
		},
	})
	b := newBrowser(bed, server.Printed(`Dashboard: http://(\S+)`))

	logIn(b, server.Password)
	for page, empty := range map[string]string{"": "No benefactor is online", "benefactors": "No benefactors yet", "risk": "No file is at risk", "files": "Nothing here yet", "planner": "Cheapest"} {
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
	b.expect("tbody tr:last-child", "desk-3", "Online", "100% online")
	b.inspect("benefactors")
	browse(b)
	plan(b)
	finish := store(bed, ftp, "survey-night-12.fits", 3*core.MiB)
	watchReturn(b, desktops[0])
	finish()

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

func browse(b *browser) {
	b.follow(`nav [href="/files"]`)
	b.follow(`tbody tr:last-child a`)
	b.expect("#facts", "6 MiB, in 24 chunks", "Has a copy")
	b.expect("#chunks", "desk-0 Absent", "desk-3 Online")
	b.inspect("file")
	for i := range len(oddNames) {
		b.open("/files?path=/odd")
		b.follow(fmt.Sprintf("tbody tr:nth-child(%d) a", i+1))
		if shown := b.texts("h1")[0]; !slices.Contains(slices.Collect(maps.Values(oddNames)), shown) {
			b.Fatalf("a file is shown as %q", shown)
		}
		b.expect("#facts", "100 B")
	}
	b.follow(".crumbs li:nth-child(2) a")
	b.inspect("directory")
}

func plan(b *browser) {
	b.follow(`nav [href="/planner"]`)
	b.expect("#plan", "as observed")
	b.fill("data", "10")
	b.follow("main form button")
	b.expect("#plan", "has no unit")
	b.inspect("planner-refusal")
	b.open("/planner?from=paper&nodes=40&data=10TB")
	b.expect("#plan", "Cheapest", "repair-budget")
	if plots := len(b.texts("#plan img")); plots != 2 {
		b.Fatalf("the planner has %d plots", plots)
	}
	b.inspect("planner")
}

// watchReturn sees a benefactor come back, with no reload.
func watchReturn(b *browser, desktop *testbed.Benefactor) {
	b.open("/")
	b.expect("#health", "One thing needs attention", "desk-0")
	run(b, chromedp.Poll[bool](`document.getElementById("transfers").textContent.includes("3\u00a0MiB")`))
	b.expect("#transfers", "/survey-night-12.fits", "upload", "gleaner")
	b.expect("#queues", "of 10 MB/s", "of 5 MB/s")
	if len(b.texts("#throughput .s1 polyline")) != 1 {
		b.Fatalf("the uploads are not plotted")
	}
	b.inspect("overview")
	b.do(chromedp.EmulateViewport(phone, windowHeight/2))
	run(b, chromedp.Evaluate[bool](`scrollTo(0, 40), document.querySelector("header button").focus({preventScroll: true}), true`))
	desktop.Restart()
	run(b, chromedp.Poll[bool](`document.getElementById("figures").textContent.includes("4 of 4")`))
	if !run(b, chromedp.Evaluate[bool](`scrollY > 0 && document.activeElement.matches("header button")`)) {
		b.Fatalf("a refresh lost the scroll position or the focus")
	}
}
