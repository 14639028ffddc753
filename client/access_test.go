package client_test

import (
	"crypto/x509"
	"errors"
	"io/fs"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
)

func (s *store) changeUser(t *testing.T, change api.UserChange) {
	t.Helper()
	must(t, second(api.ChangeUser.Call(t.Context(), api.NewClient(s.token, nil), change)))
}

func TestTheNextCallHasTheRightsOfNow(t *testing.T) {
	s := ownStore(t, func(*conf.Server) {})
	u := login(t, s.addUser("ada", 0))
	data := u.put("f", synthetic(1, chunk))
	s.changeUser(t, api.UserChange{Name: "ada", ReadOnly: new(true)})
	wantError(t, u.write("g", data, nil), fs.ErrPermission)
	u.want("f", data)
	s.changeUser(t, api.UserChange{Name: "ada", Password: new("another")})
	wantError(t, second(u.Open(u.ctx, u.dir+"f")), client.ErrLogin)

	o := login(t, s.operator())
	must(t, second(api.RotateToken.Call(t.Context(), api.NewClient(s.token, nil), api.Nothing{})))
	wantError(t, second(o.Stat(o.ctx, "/")), client.ErrLogin)
}

func TestATransferOutlastsItsLoginButAnOpenFileDoesNot(t *testing.T) {
	s := ownStore(t, func(*conf.Server) {})
	u, data := login(t, s.addUser("ada", 0)), synthetic(1, 2*chunk)
	moving, resting := u.begin(u.ctx, "moving", data), u.begin(u.ctx, "resting", data)
	s.changeUser(t, api.UserChange{Name: "ada", Password: new("another")})
	for open := 2; open == 2; time.Sleep(200 * time.Millisecond) {
		must(t, errors.Join(u.ctx.Err(), second(moving.Write([]byte{1}))))
		data = append(data, 1)
		activity, err := api.GetActivity.Call(u.ctx, api.NewClient(s.token, nil), api.Nothing{})
		must(t, err)
		open = len(activity.Transfers.Items)
	}
	if resting.Close() == nil {
		t.Error("a file that was only held open was committed")
	}
	must(t, moving.Close())
	o := login(t, s.operator())
	o.dir = u.dir
	o.want("moving", data)
	wantError(t, second(o.Stat(o.ctx, u.dir+"resting")), fs.ErrNotExist)
}

func TestAClientOutlivesItsProxyOnlyIfThatIsRenewed(t *testing.T) {
	pki, err := gsitest.New(t.TempDir())
	must(t, err)
	holder, err := pki.User("Mapped")
	must(t, err)
	must(t, pki.Map(holder.Subject, "mapped"))
	s := ownStore(t, func(s *conf.Server) { s.GridSecurity, s.Benefactors = pki.Dir, 0 })
	proxyUntil := func(end time.Time) ([]byte, error) {
		proxy, err := holder.Proxy(gsitest.ProxyOptions{ECDSA: true, Edit: func(c *x509.Certificate) { c.NotAfter = end }})
		must(t, err)
		return proxy.PEM()
	}
	config, end := s.anonymous(), time.Now().Add(8*time.Second)
	config.Proxy, err = proxyUntil(end)
	must(t, err)
	expiring := login(t, config)
	config.RenewedProxy = func() ([]byte, error) {
		if time.Now().Before(end) {
			return config.Proxy, nil
		}
		return proxyUntil(end.Add(time.Hour))
	}
	renewing := login(t, config)
	time.Sleep(time.Until(end))
	wantError(t, second(expiring.Stat(expiring.ctx, "/")), client.ErrLogin)
	must(t, second(renewing.Stat(renewing.ctx, "/")))
}
