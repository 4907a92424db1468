const en = {
  title: "Upload files",
  lead: "Refresh the page or lose your connection: uploads carry on where they stopped.",
  forget: "Forget token",
  needsToken: "This gateway needs a token",
  howTo: "It is kept until this tab closes. Ask whoever runs the gateway, or make one:",
  token: "Token",
  submit: "Continue",
  refused: "That token is not valid here. Copy all of it again, or ask for a new one.",
  expired: "The token has expired. Enter a new one.",
  unreachable: "The server is out of reach. Trying again.",
};

export type PageTexts = typeof en;

/** The texts around the element on the gateway's page. All but the English are model-translated. */
export const PAGE_TEXTS = {
  en,
  ar: {
    title: "رفع الملفات",
    lead: "إن حدّثت الصفحة أو انقطع الاتصال، يُستأنف الرفع من حيث توقف.",
    forget: "نسيان الرمز",
    needsToken: "تحتاج هذه البوابة إلى رمز دخول",
    howTo: "يُحفظ حتى إغلاق علامة التبويب. اطلبه من مدير البوابة أو أنشئ واحدًا:",
    token: "الرمز",
    submit: "متابعة",
    refused: "هذا الرمز غير صالح هنا. انسخه كاملًا أو اطلب رمزًا جديدًا.",
    expired: "انتهت صلاحية الرمز. أدخل رمزًا جديدًا.",
    unreachable: "تعذر الوصول إلى الخادم. تجري إعادة المحاولة.",
  },
  de: {
    title: "Dateien hochladen",
    lead: "Seite neu geladen oder Verbindung verloren: Uploads gehen dort weiter, wo sie standen.",
    forget: "Token vergessen",
    needsToken: "Dieses Gateway braucht ein Token",
    howTo:
      "Es bleibt erhalten, bis Sie diesen Tab schließen. Fragen Sie den Betreiber oder erstellen Sie eines:",
    token: "Token",
    submit: "Weiter",
    refused: "Dieses Token gilt hier nicht. Kopieren Sie es vollständig oder bitten Sie um ein neues.",
    expired: "Das Token ist abgelaufen. Geben Sie ein neues ein.",
    unreachable: "Der Server ist nicht erreichbar. Neuer Versuch läuft.",
  },
  es: {
    title: "Subir archivos",
    lead: "Aunque se recargue la página o se pierda la conexión, las subidas siguen donde se quedaron.",
    forget: "Olvidar el token",
    needsToken: "Esta pasarela necesita un token",
    howTo: "Se guarda hasta cerrar esta pestaña. Se puede pedir a quien la administra, o crear uno:",
    token: "Token",
    submit: "Continuar",
    refused: "Ese token no es válido aquí. Hay que copiarlo entero o pedir otro.",
    expired: "El token ha caducado. Hace falta uno nuevo.",
    unreachable: "No se puede acceder al servidor. Reintentando.",
  },
  fr: {
    title: "Envoyer des fichiers",
    lead: "Page actualisée ou connexion perdue : les envois reprennent là où ils en étaient.",
    forget: "Oublier le jeton",
    needsToken: "Cette passerelle demande un jeton",
    howTo:
      "Il est gardé jusqu’à la fermeture de cet onglet. Demandez-le à l’administrateur, ou créez-en un :",
    token: "Jeton",
    submit: "Continuer",
    refused: "Ce jeton n’est pas valable ici. Recopiez-le en entier, ou demandez-en un autre.",
    expired: "Le jeton a expiré. Saisissez-en un nouveau.",
    unreachable: "Le serveur est injoignable. Nouvel essai en cours.",
  },
} satisfies Record<string, PageTexts>;
