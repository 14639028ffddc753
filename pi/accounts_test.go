package pi_test

import (
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/registry"
)

func TestAnOpenSessionFollowsItsAccount(t *testing.T) {
	s := serve(t)
	s.addUser(core.User{Name: "leaver"})
	c := s.login("leaver")
	c.do("MKD before", 257)
	s.Must(s.files.Accounts.UpdateUser(s.Context(), "leaver", func(a *registry.Account) error {
		a.ReadOnly = true
		return nil
	}))
	c.do("MKD after", 550)
	s.Must(s.files.Accounts.RemoveUser(s.Context(), "leaver"))
	c.do("PWD", 421)
	c.expectHangUp()
}

func TestInterruptedUploadsStayWithinTheQuota(t *testing.T) {
	s := serve(t)
	s.addUser(core.User{Name: "fumbler"})
	s.setQuota("fumbler", 1000)
	c := s.login("fumbler")
	for _, name := range []string{"first", "second", "third"} {
		c.do("ALLO 901", 200)
		data := c.passive()
		c.do("STOR "+name, 150)
		s.write(data, strings.Repeat("x", 900))
		s.Must(data.Close())
		c.expect(426)
	}
	for name, want := range map[string]string{"first": "0", "second": "900", "third": "900"} {
		if got := c.do("SIZE "+name, 213); !strings.HasSuffix(" "+strings.TrimSpace(got), " "+want) {
			t.Errorf("SIZE %s gave %q, want %s", name, got, want)
		}
	}
}

func TestAPortScanIsNotTakenForAThirdPartysUpload(t *testing.T) {
	s := serve(t)
	c := s.login("anonymous")
	c.do("SITE CLIENTINFO scheme=ftp;", 250)
	c.do("TYPE I", 200)
	addr := c.epsv()
	s.Must(s.intrude(addr, "").Close())
	s.intrude(addr, "") // and one that stays
	c.do("STOR f", 150)
	s.Must(s.intrude(addr, "from the other server").Close())
	code, _ := c.reply()
	for code == 112 {
		code, _ = c.reply()
	}
	if got := c.get("RETR f"); code != 226 || got != "from the other server" {
		t.Errorf("got %d and %q", code, got)
	}
}
