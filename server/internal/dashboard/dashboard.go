// Package dashboard shows a store to its operators in a browser. Pages are
// drawn on the server and need no outside assets. All that they say of the store
// comes from the JSON API, so this package knows nothing of how files are kept.
package dashboard

import (
	"bytes"
	"embed"
	"html/template"
	"net/http"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/httpstatus"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

//go:embed static templates
var assets embed.FS

const (
	// maxForm bounds a request's body.
	maxForm = 64 << 10
	// contentPolicy allows no inline script or style, which is why bars are drawn as SVG.
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

// Options are what the dashboard shows, and to whom.
type Options struct {
	// API answers the JSON API to the bearer of Auth's operator's secret.
	API  http.Handler
	Auth *auth.Authenticator
	// Fingerprint is the store's, and names the cookie.
	Fingerprint identity.Fingerprint
	Log         zerolog.Logger
}

type dashboard struct {
	Options
	templates *template.Template
	sessions  sessions
}

// New returns the dashboard's handler, to be mounted at "/".
func New(options Options) http.Handler {
	d := &dashboard{Options: options, templates: template.Must(template.New("").Funcs(formats()).ParseFS(assets, "templates/*.html"))}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /static/{name}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, assets, "static/"+r.PathValue("name"))
	})
	mux.HandleFunc("GET /login", d.askLogin)
	mux.HandleFunc("POST /login", d.login)
	mux.HandleFunc("POST /logout", d.logout)
	mux.Handle("GET /{$}", d.private("Overview", d.overview))
	mux.Handle("GET /benefactors", d.private("Benefactors", d.benefactors))
	mux.Handle("POST /benefactors", d.private("Benefactors", d.invite))
	mux.Handle("GET /files", d.private("Files", d.files))
	mux.Handle("GET /planner", d.private("Planner", d.planner))
	mux.Handle("GET /risk", d.private("Risk", d.risk))
	mux.Handle("GET /", d.private("", func(*http.Request) (view, error) {
		return view{}, fault.New(fault.NotFound, "there is no such page")
	}))
	return guarded(http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(mux), maxForm))
}

func guarded(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("X-Frame-Options", "DENY")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// view is a template, and the model that it takes.
type view struct {
	template, title string
	model           any
}

// frame is what surrounds every view.
type frame struct {
	Title, Section string
	// User is empty before a login.
	User string
	Body template.HTML
}

// private serves a page of a section to those who have logged in.
func (d *dashboard) private(section string, build func(*http.Request) (view, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, err := d.visitor(r)
		if fault.Is(err, fault.Unauthenticated) {
			http.Redirect(w, r, loginLink(r), http.StatusSeeOther)
			return
		}
		var v view
		if err == nil {
			v, err = build(r)
		}
		status := http.StatusOK
		if err != nil {
			status = statusOf(err)
			v = view{"failure", http.StatusText(status), failure{http.StatusText(status), d.explain(err)}}
		}
		d.render(w, status, frame{Section: section, User: user}, v)
	})
}

type failure struct{ Title, Message string }

// explain returns the message to show for err. An error with no kind is only logged.
func (d *dashboard) explain(err error) string {
	if message := fault.Message(err); message != "" {
		return message
	}
	d.Log.Debug().Err(err).Msg("a page of the dashboard failed")
	return "the page could not be made; try again"
}

// statusOf never gives 401, since the dashboard logs users in with a form.
func statusOf(err error) int {
	return httpstatus.Of(err, httpstatus.Exceptions{fault.Unauthenticated: http.StatusForbidden, fault.NotDir: http.StatusNotFound})
}

func (d *dashboard) render(w http.ResponseWriter, status int, f frame, v view) {
	var body, page bytes.Buffer
	err := d.templates.ExecuteTemplate(&body, v.template, v.model)
	if err == nil {
		f.Title, f.Body = v.title, template.HTML(body.String()) // escaped just above
		err = d.templates.ExecuteTemplate(&page, "frame", f)
	}
	if err != nil {
		d.Log.Error().Err(err).Msg("cannot draw a page of the dashboard")
		http.Error(w, "local error; the server's log has the cause", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = page.WriteTo(visible.NewWriter(w)) // the browser has gone
}
