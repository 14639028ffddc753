package e2e

import (
	"net"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestCurlActiveAndPassive(t *testing.T) {
	s := serve(newBed(t))
	for i, c := range []client{
		curl(),
		curl("--disable-epsv"),
		curl("--ftp-port", "127.0.0.1"),
		curl("--ftp-port", "127.0.0.1", "--disable-eprt"),
	} {
		file := s.File(uint64(i), someSize)
		s.put(c, file, "/f")
		s.fetch(c, "/f", file)
	}
}

func TestCurlOverIPv6(t *testing.T) {
	b := newBed(t)
	probe, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		b.LeaveOut("loopback has no IPv6 address")
	}
	b.Must(probe.Close())
	s := store{b, b.Serve(testbed.Serve{Program: gleaner.Path(b), FTP: net.JoinHostPort("::1", b.Port())})}
	for i, c := range []client{curl(), curl("--ftp-port", "[::1]")} {
		file := s.File(uint64(i), someSize)
		s.put(c, file, "/f")
		s.fetch(c, "/f", file)
	}
}

func TestCurlResumesADownload(t *testing.T) {
	s := serve(newBed(t))
	file, partial := s.File(1, someSize), s.File(1, 2*chunkSize+777)
	s.put(curl(), file, "/f")
	s.Run(curl("--continue-at", "-")(false, partial, s.URL("/f"))...)
	s.Same(file, partial)
}

func TestCurlMakesListsRenamesAndDeletes(t *testing.T) {
	s := serve(newBed(t))
	list := func(flags ...string) string {
		listing := s.Path("listing")
		s.WriteFile(listing, strings.NewReader(""))
		s.Run(curl(append(flags, "--list-only")...)(false, listing, s.URL("/a/b/"))...)
		return strings.TrimSpace(string(s.ReadFile(listing)))
	}
	file := s.File(1, 100)
	s.put(curl("--ftp-create-dirs"), file, "/a/b/old")
	if got := list("--quote", "RNFR /a/b/old", "--quote", "RNTO /a/b/new name"); got != "new name" {
		t.Errorf("after the rename the listing is %q", got)
	}
	s.fetch(curl(), "/a/b/new name", file)
	if got := list("--quote", "DELE /a/b/new name"); got != "" {
		t.Errorf("after the deletion the listing is %q", got)
	}
}
