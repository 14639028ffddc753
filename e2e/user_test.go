package e2e

import (
	"net/url"
	"strings"
	"testing"
)

// curl's exit status when the server refuses its login.
const loginDenied = 67

func TestUsersComeAndGo(t *testing.T) {
	s, file := serveOld(t)
	admin := func(stdin string, args ...string) string {
		command := s.Admin(append([]string{"user"}, args...)...)
		command.Stdin = strings.NewReader(stdin)
		return s.Bed.Start(command).Succeed().Stdout
	}
	wantLogin := func(name, password string, want int) {
		t.Helper()
		address := url.URL{Scheme: "ftp", User: url.UserPassword(name, password), Host: s.FTP, Path: "/f"}
		if got := s.Try(curl()(false, s.Path("download"), address.String())...); got.Code != want {
			t.Fatalf("as %s with %q, curl exited with %d, want %d: %s", name, password, got.Code, want, got.Stderr)
		}
	}
	wantLogin("anonymous", "guest", loginDenied)

	admin("first secret\n", "add", "reader", "--password-stdin")
	wantLogin("reader", "first secret", 0)
	if list := admin("", "list"); !strings.Contains(list, "reader") || !strings.Contains(list, "gleaner") {
		t.Errorf("the list of users is %q", list)
	}
	admin("second secret\r\n", "passwd", "reader", "--password-stdin")
	wantLogin("reader", "first secret", loginDenied)
	wantLogin("reader", "second secret", 0)
	admin("", "remove", "reader")
	wantLogin("reader", "second secret", loginDenied)

	s.fetch(curl(), "/f", file)
	for _, secret := range []string{s.Password, "first secret", "second secret"} {
		if strings.Contains(s.Stderr(), secret) {
			t.Errorf("the log holds the password %q", secret)
		}
	}
}

func TestAnonymousReadCannotWrite(t *testing.T) {
	s, file := serveOld(t, "--anonymous", "read")
	got := s.Path("download")
	s.Run(parallel()(false, got, "ftp://"+s.FTP+"/f")...)
	s.Same(file, got)
	if s.Try(curl()(true, file, "ftp://"+s.FTP+"/new")...).Code == 0 {
		t.Error("an anonymous upload was accepted")
	}
}
