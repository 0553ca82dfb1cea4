// What this service offers, from its own tables and settings. app/web/page.py writes it into the page.
export const { keysOn, basemap, roles, exports, models, components, sources } = JSON.parse(document.body.dataset.offered);
