package e2e

import (
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// plain is a store as ordinary FTP clients meet it, in clear or over TLS. They
// are told only whether to use TLS, and which certificate to trust.
type plain struct {
	store
	tls bool
}

// servePlain puts the benefactors on other addresses than the front end's.
func servePlain(t *testing.T) store {
	b := newBed(t)
	probe, err := net.Listen("tcp", "127.0.0.2:0")
	if err != nil {
		b.LeaveOut("loopback has only one IPv4 address")
	}
	b.Must(probe.Close())
	s := serve(b, "--benefactors", "0", "--replicas", "2")
	s.Donate(1, "--listen", "127.0.0.2:0")
	s.Donate(1, "--listen", "127.0.0.3:0")
	return s
}

// inClearAndOverTLS runs a test twice, each time with a name of its own to use.
func inClearAndOverTLS(t *testing.T, test func(p plain, name string)) {
	s := servePlain(t)
	for _, name := range []string{"/clear é", "/tls é"} {
		t.Log(name)
		test(plain{s, name != "/clear é"}, name)
	}
}

func (p plain) certificate() string { return filepath.Join(p.Dir, "ftps-cert.pem") }

func (p plain) ifTLS(args ...string) []string {
	if p.tls {
		return args
	}
	return nil
}

func (p plain) curl(flags ...string) client {
	return curl(append(p.ifTLS("--ssl-reqd", "--cacert", p.certificate()), flags...)...)
}

func (p plain) wget(name, local string, flags ...string) {
	p.Helper()
	url := p.URL(name)
	if p.tls {
		url = strings.Replace(url, "ftp:", "ftps:", 1) // which to wget is explicit TLS
	}
	p.Run(slices.Concat([]string{"wget", "--tries=1", "-O", local, url}, p.ifTLS("--ca-certificate", p.certificate()), flags)...)
}

// lftp returns the commands that it sent, among its other debugging output.
func (p plain) lftp(format string, args ...any) string {
	p.Helper()
	script := append(p.ifTLS("set ssl:ca-file "+p.certificate()), "set cmd:fail-exit yes", fmt.Sprintf(format, args...))
	result := p.Bed.Start(testbed.Command{
		Args: []string{"lftp", "-d", "-u", "gleaner," + p.Password, p.FTP}, Env: []string{"LC_ALL=C.UTF-8"},
		Stdin: strings.NewReader(strings.Join(script, "\n") + "\n"),
	}).Succeed()
	if secured := strings.Contains(result.Stderr, "---> PROT P"); secured != p.tls && strings.Contains(result.Stderr, "<--- 150") {
		p.Fatalf("whether lftp used TLS for data: got %v, want %v:\n%s", secured, p.tls, result.Stderr)
	}
	if strings.Contains(result.Stderr, "****") { // it would try again in another way, and succeed late
		p.Fatalf("lftp met an error:\n%s", result.Stderr)
	}
	return result.Stderr
}

// rclone returns what runs rclone, to which the store is :ftp:.
func (p plain) rclone() func(args ...string) testbed.Result {
	host, port, err := net.SplitHostPort(p.FTP)
	p.Must(err)
	password := strings.TrimSpace(p.Run("rclone", "obscure", p.Password).Stdout)
	return func(args ...string) testbed.Result {
		p.Helper()
		// Its FTP back end ignores --ca-cert.
		return p.Bed.Start(testbed.Command{Env: p.ifTLS("SSL_CERT_FILE=" + p.certificate()), Args: slices.Concat(
			[]string{"rclone", "--retries=1", "--low-level-retries=1", "--ftp-host", host, "--ftp-port", port, "--ftp-user=gleaner", "--ftp-pass=" + password},
			p.ifTLS("--ftp-explicit-tls"), args)}).Succeed()
	}
}

// interrupt leaves an interrupted upload of file's first bytes.
func (p plain) interrupt(file, name string) {
	p.Helper()
	c := p.Login()
	data := c.Passive()
	c.Do(fmt.Sprint("ALLO ", int64(p.Size(file))), 200)
	c.Do("STOR "+name, 150)
	_, err := data.Write(p.ReadFile(file)[:resumePoint])
	p.Must(err)
	p.Must(data.Close())
	c.Expect(426)
}

// restart starts the server again with more flags and variables.
func (p plain) restart(env []string, flags ...string) {
	p.Helper()
	p.Stop()
	command := p.Command()
	command.Args, command.Env = append(command.Args, flags...), env
	p.Process = p.Bed.Start(command)
	p.Process.Until("the server is back", func() error {
		_, err := api.ReadRunning(p.Dir)
		return err
	})
}

// wantResumed checks, by the server's log, that its last transfer began at resumePoint.
func (p plain) wantResumed() {
	p.Helper()
	var last string
	for line := range strings.Lines(p.Stderr()) {
		if strings.Contains(line, `"message":"transfer"`) {
			last = line
		}
	}
	if !strings.Contains(last, fmt.Sprintf(`"bytes":%d,`, afterResume)) {
		p.Fatalf("the last transfer should have moved %d bytes: %s", afterResume, last)
	}
}
