// Runs before MLflow's own script, in the page that `noa-opf --ui` serves.
// MLflow forgets a saved view at a reload or at Back, and no link or tag can prevent it: what lasts is in the
// browser's storage. So a link to one of our views is copied there, as "Override saved view" would copy it.
(() => {
  const { tag, allRuns, mostRuns, home, firstView } = SETTINGS;
  const STORAGE = "MLflowLocalStorage-1.1";
  const TABLE_STATE = new RegExp(`^${STORAGE}-ExperimentPage-\\["(\\d+)"\\]-ReactComponentState$`);
  const RUN_CHARTS = new RegExp(`^${STORAGE}-RunPage-(\\w+)-model-chartUIState$`);

  function ask(query) {
    const request = new XMLHttpRequest();
    request.open("GET", `ajax-api/2.0/mlflow/${query}`, false);
    request.send(); // synchronous, as MLflow reads the storage at once
    return JSON.parse(request.responseText);
  }

  // Null for a view of the user's own, or one that is gone: MLflow deals with it.
  function savedView(experiment, key) {
    try {
      const { tags } = ask(`experiments/get?experiment_id=${experiment}`).experiment;
      const view = JSON.parse(JSON.parse(tags.find((entry) => entry.key === tag + key).value).state);
      return key === allRuns || view.searchFilter.includes(`'${key}'`) ? view : null;
    } catch {
      return null;
    }
  }

  // The view's charts, and then those that the user has added. MLflow makes its own anew.
  function withOwnCharts(view, own) {
    const both = (name) => {
      const ours = new Set(view[name].map((entry) => entry.uuid));
      const isReplaced = (entry) => ours.has(entry.uuid) || (entry.isGenerated && ours.has(entry.metricKey));
      return [...view[name], ...(own[name] ?? []).filter((entry) => !isReplaced(entry))];
    };
    return { compareRunSections: both("compareRunSections"), compareRunCharts: both("compareRunCharts") };
  }

  // The view that the address names, and the address without it.
  function linked() {
    const [, path, experiment, query] = location.hash.match(/^(#\/experiments\/(\d+)\/runs)\?(.*)/) ?? [];
    const options = new URLSearchParams(query);
    const view = options.has("viewStateShareKey") && savedView(experiment, options.get("viewStateShareKey"));
    options.delete("viewStateShareKey");
    return view && { experiment, view, address: `${path}?${options}` };
  }

  // Of what was there, only the user's columns and charts stay. A search or a hidden run would hide part of a sweep.
  function adopt({ experiment, view, address }) {
    const key = `${STORAGE}-ExperimentPage-["${experiment}"]-ReactComponentState`;
    const own = JSON.parse(localStorage.getItem(key) ?? "{}");
    const added = (own.selectedColumns ?? []).filter((column) => !column.startsWith("attributes."));
    const selectedColumns = [...new Set([...view.selectedColumns, ...added])];
    localStorage.setItem(key, JSON.stringify({ ...view, selectedColumns, ...withOwnCharts(view, own) }));
    history.replaceState(history.state, "", address);
  }

  // A run's own page gets those of our charts that the run has. MLflow would draw each metric alone.
  function runCharts(run, own) {
    const metrics = new Set(ask(`runs/get?run_id=${run}`).run.data.metrics?.map((metric) => metric.key));
    const ours = firstView.compareRunCharts.filter((chart) => metrics.has(chart.metricKey));
    if (!ours.length) return null;
    // The bound comes first, and with the run's cost, which the history lacks if a polish follows the last SDP.
    const isBound = (chart) => chart.metricKey === "history/lower_bound";
    const withCost = (chart) => ({ ...chart, selectedMetricKeys: [...chart.selectedMetricKeys, "cost"] });
    const asEdited = (chart) => own.compareRunCharts?.find((entry) => entry.uuid === chart.uuid) ?? chart;
    const compareRunCharts = [...ours.filter(isBound).map(withCost), ...ours.filter((chart) => !isBound(chart))].map(asEdited);
    const charts = withOwnCharts({ ...firstView, compareRunCharts }, own);
    return { autoRefreshEnabled: true, ...own, ...charts, isAccordionReordered: true };
  }

  if (!location.hash) history.replaceState(null, "", home);
  const link = linked();
  if (link) adopt(link);

  // A link that is pasted into an open page, or a view from the menu.
  const reloadForLink = () => linked() && location.reload();
  addEventListener("hashchange", reloadForLink);
  const plainPush = history.pushState.bind(history);
  history.pushState = (...entry) => {
    plainPush(...entry);
    reloadForLink();
  };

  // Where MLflow looks for what this browser has stored of a table or of a run's charts.
  const plainGet = Storage.prototype.getItem;
  Storage.prototype.getItem = function (key) {
    const stored = plainGet.call(this, key);
    const [, experiment] = TABLE_STATE.exec(key) ?? [];
    const [, run] = RUN_CHARTS.exec(key) ?? [];
    const state = run ? runCharts(run, JSON.parse(stored ?? "{}")) : experiment && !stored && savedView(experiment, allRuns);
    return state ? JSON.stringify(state) : stored;
  };

  // Or a run's page, whose link names no mode, opens in the mode for GenAI.
  localStorage["mlflow.workflowType_v1"] ??= JSON.stringify("machine_learning");
  // Or a chat panel opens by itself, over the last columns.
  localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] ??= "true";

  // The list beside the charts starts too narrow for a run's name. Once it is dragged, this no longer applies.
  // A long name takes two lines, as its end may be all that tells it from another.
  const style = document.head.appendChild(document.createElement("style"));
  style.textContent = `
    .react-resizable[style*="0 0 295px"] { flex-basis: 410px !important; }
    .ag-cell[col-id*="Run Name"] a > span {
      white-space: normal; overflow-wrap: anywhere; line-height: 14px;
      display: -webkit-box; -webkit-box-orient: vertical; -webkit-line-clamp: 2;
    }`;

  // The table asks for 100 runs at a time, and the charts draw only those that it has.
  const plainFetch = window.fetch;
  window.fetch = (address, options) => {
    if (String(address).endsWith("/mlflow/runs/search") && typeof options?.body === "string") {
      const search = JSON.parse(options.body);
      if (search.max_results === 100) options = { ...options, body: JSON.stringify({ ...search, max_results: mostRuns }) };
    }
    return plainFetch(address, options);
  };
})();
